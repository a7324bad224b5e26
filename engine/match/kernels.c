#include "engine/match/kernels.h"

static const kernel kernels[] = {
#if defined(__x86_64__)
    {"vbmi", gate_avx512, true, byte_gate_vbmi},
    {"avx512", gate_avx512, true},
    {"avx2", gate_avx2, false},
#elif defined(__aarch64__)
    {"neon", gate_neon, false, NULL},
#endif
    {"portable", gate_portable, false, NULL},
    {"rolling", NULL, false, NULL},
};

/* Each kernel needs all that the next one needs, so the usable ones are a tail of the list. */
static size_t first_usable(void)
{
#if defined(__x86_64__)
    bool can_run_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
                        __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt");
    bool can_run_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                          __builtin_cpu_supports("avx512vl");
    if (!can_run_avx2)
        return 3;
    if (!can_run_avx512)
        return 2;
    if (!__builtin_cpu_supports("avx512vbmi") || !__builtin_cpu_supports("gfni"))
        return 1;
#endif
    return 0;
}

const kernel *kernel_at(size_t index)
{
    index += first_usable();
    return index < COUNT_OF(kernels) ? &kernels[index] : NULL;
}

const kernel *kernel_named(const char *name)
{
    if (!name || strcmp(name, "auto") == 0)
        return kernel_at(0);
    for (size_t i = first_usable(); i < COUNT_OF(kernels); i++) {
        if (strcmp(kernels[i].name, name) == 0)
            return &kernels[i];
    }
    return NULL;
}
