#include "daemon/scanner/sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <linux/landlock.h>
#include <seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/io.h"
#include "base/text.h"

enum { NOBODY = 65534 };

static bool drop_capabilities(void)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {{0}};
    return syscall(SYS_capset, &header, none) == 0;
}

/* Applies a Landlock rule set that handles every right and grants none. Returns its ABI, or 0. */
static int deny_all_paths(void)
{
    /* Debian's headers stop at ABI 2, so the structure and the rights are given here. */
    static const unsigned file_right_count[] = {0, 13, 14, 15, 15, 16}; /* By ABI. */
    enum { ABI_WITH_NETWORK = 4, TCP_BIND_AND_CONNECT = 3 };
    enum { ABI_WITH_SCOPES = 6, ABSTRACT_SOCKETS_AND_SIGNALS = 3 };
    int abi = (int)syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);
    if (abi <= 0)
        return 0;
    struct {
        uint64_t files;
        uint64_t network;
        uint64_t scoped;
    } handled = {0};
    unsigned right_count = file_right_count[MIN((size_t)abi, COUNT_OF(file_right_count) - 1)];
    handled.files = ((uint64_t)1 << right_count) - 1;
    if (abi >= ABI_WITH_NETWORK)
        handled.network = TCP_BIND_AND_CONNECT;
    if (abi >= ABI_WITH_SCOPES)
        handled.scoped = ABSTRACT_SOCKETS_AND_SIGNALS;
    int rules = (int)syscall(SYS_landlock_create_ruleset, &handled, sizeof handled, 0);
    if (rules < 0)
        return 0;
    bool enforced = syscall(SYS_landlock_restrict_self, rules, 0) == 0;
    close_fd(&rules);
    return enforced ? abi : 0;
}

/* Private, writable memory, which is what RLIMIT_DATA counts. */
static uint64_t data_in_use(int statm)
{
    enum { STATM_FIELDS = 7, DATA_FIELD = 5 };
    char text[128] = "";
    if (read_at(statm, text, sizeof text - 1, 0) <= 0)
        return 0;
    slice fields[STATM_FIELDS];
    if (slice_split(slice_of(text), ' ', fields, STATM_FIELDS) != STATM_FIELDS)
        return 0;
    uint64_t pages = 0;
    slice_to_number(fields[DATA_FIELD], &pages);
    return pages * (uint64_t)sysconf(_SC_PAGESIZE);
}

static bool become_nobody(void)
{
    if (setgroups(0, NULL) != 0)
        return false;
    if (setresgid(NOBODY, NOBODY, NOBODY) != 0)
        return false;
    return setresuid(NOBODY, NOBODY, NOBODY) == 0;
}

void sandbox_drop_privileges(confinement *state)
{
    state->statm = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    /* This fails in a user namespace that maps only root, but the capabilities still go. */
    if (geteuid() == 0)
        (void)become_nobody();
    state->is_unprivileged = drop_capabilities() && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0;
    state->uid = geteuid();
    /* A core file would hold other users' files, and the secret primes of the hashes. */
    (void)setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    state->landlock_abi = deny_all_paths();
}

static uint64_t cap_memory(uint64_t in_use, uint64_t extra)
{
#ifdef SIGSIFT_SANITIZED
    extra = 0; /* Sanitizers map terabytes as they go. */
#endif
    if (in_use == 0 || extra == 0)
        return 0;
    struct rlimit cap = {in_use + extra, in_use + extra};
    if (setrlimit(RLIMIT_DATA, &cap) != 0)
        return 0;
    return cap.rlim_cur;
}

static bool allow_if(scmp_filter_ctx filter, int call, struct scmp_arg_cmp condition)
{
    return seccomp_rule_add(filter, SCMP_ACT_ALLOW, call, 1, condition) == 0;
}

/*
 * A client may send a descriptor that is open for writing, and a stray write must not reach it. So
 * only descriptors that were open before the sandbox can be written, and no mapping may be shared.
 */
static bool allow_changing_own_files(scmp_filter_ctx filter, int first_free_fd)
{
    static const int changing[] = {SCMP_SYS(write), SCMP_SYS(writev), SCMP_SYS(pwrite64),
                                   SCMP_SYS(ftruncate)};
    if (seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(close), 0) != 0)
        return false;
    if (!allow_if(filter, SCMP_SYS(mmap), SCMP_A3(SCMP_CMP_MASKED_EQ, MAP_SHARED, 0)))
        return false;
    for (size_t i = 0; i < COUNT_OF(changing); i++) {
        if (!allow_if(filter, changing[i], SCMP_A0(SCMP_CMP_LT, (scmp_datum_t)first_free_fd)))
            return false;
    }
    return true;
}

static bool add_rules(scmp_filter_ctx filter, int first_free_fd)
{
    static const int allowed[] = {
        SCMP_SYS(read),
        SCMP_SYS(pread64),
        SCMP_SYS(fstat),
        SCMP_SYS(recvmsg),
        SCMP_SYS(sendmsg),
        SCMP_SYS(poll),
        SCMP_SYS(ppoll),

        SCMP_SYS(munmap),
        SCMP_SYS(mremap),
        SCMP_SYS(mprotect),
        SCMP_SYS(madvise),
        SCMP_SYS(brk),
        SCMP_SYS(futex),
        SCMP_SYS(sched_yield),
        SCMP_SYS(sched_getaffinity),
        SCMP_SYS(clock_gettime),
        SCMP_SYS(clock_nanosleep),
        SCMP_SYS(nanosleep),
        SCMP_SYS(gettimeofday),
        SCMP_SYS(getrandom),
        SCMP_SYS(getpid),
        SCMP_SYS(gettid),
        SCMP_SYS(rt_sigaction),
        SCMP_SYS(rt_sigprocmask),
        SCMP_SYS(rt_sigreturn),
        SCMP_SYS(sigaltstack),
        SCMP_SYS(restart_syscall),
        SCMP_SYS(rseq),
        SCMP_SYS(set_robust_list),
        SCMP_SYS(exit),
        SCMP_SYS(exit_group),
    };
    if (seccomp_attr_set(filter, SCMP_FLTATR_CTL_TSYNC, 1) != 0)
        return false;
    if (!allow_changing_own_files(filter, first_free_fd))
        return false;
    /* The process may signal only itself, as abort() does. */
    if (!allow_if(filter, SCMP_SYS(tgkill), SCMP_A0(SCMP_CMP_EQ, (scmp_datum_t)getpid())))
        return false;
    for (size_t i = 0; i < COUNT_OF(allowed); i++) {
        if (seccomp_rule_add(filter, SCMP_ACT_ALLOW, allowed[i], 0) != 0)
            return false;
    }
    return true;
}

/* Any other call fails with EPERM, which libraries that probe for a locale or a module survive. */
static bool filter_system_calls(int first_free_fd)
{
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
    if (!filter)
        return false;
    bool built = add_rules(filter, first_free_fd) && seccomp_load(filter) == 0;
    seccomp_release(filter);
    return built;
}

void sandbox_seal(confinement *state, uint64_t extra_memory)
{
    state->memory_cap = cap_memory(data_in_use(state->statm), extra_memory);
    close_fd(&state->statm);
    int first_free_fd = dup(STDERR_FILENO);
    close(first_free_fd);
    state->has_seccomp = first_free_fd >= 0 && filter_system_calls(first_free_fd);
}
