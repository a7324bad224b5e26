#include "daemon/access/privileges.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CAPABILITY(number) ((uint64_t)1 << (number))

/* To listen, and to see which program another user runs. */
#define ONLY_FOR_GUARD (CAPABILITY(CAP_SYS_ADMIN) | CAPABILITY(CAP_SYS_PTRACE))
/* To find a file by its handle, and to tell whether it has a writer. */
#define ALSO_FOR_GUARD (CAPABILITY(CAP_DAC_READ_SEARCH) | CAPABILITY(CAP_LEASE))

static bool keep_capabilities(uint64_t kept)
{
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
    if (syscall(SYS_capget, &header, sets) != 0)
        return false;
    for (size_t i = 0; i < COUNT_OF(sets); i++, kept >>= 32) {
        sets[i].effective &= (uint32_t)kept;
        sets[i].permitted &= (uint32_t)kept;
        sets[i].inheritable &= (uint32_t)kept;
    }
    return syscall(SYS_capset, &header, sets) == 0;
}

bool give_up_guards_capabilities(void)
{
    /* Root would get them back with each program that it runs. Other users cannot do this. */
    (void)prctl(PR_CAPBSET_DROP, CAP_SYS_ADMIN, 0, 0, 0);
    (void)prctl(PR_CAPBSET_DROP, CAP_SYS_PTRACE, 0, 0, 0);
    return keep_capabilities(~ONLY_FOR_GUARD);
}

/* CAP_SYS_ADMIN can do much, but not with these. */
static bool add_rules(scmp_filter_ctx filter)
{
    static const int allowed[] = {
        SCMP_SYS(fanotify_mark),
        SCMP_SYS(inotify_add_watch),
        SCMP_SYS(inotify_rm_watch),
        SCMP_SYS(name_to_handle_at),
        SCMP_SYS(read),
        SCMP_SYS(pread64),
        SCMP_SYS(write),
        SCMP_SYS(close),
        SCMP_SYS(fcntl),
        SCMP_SYS(fstat),
        SCMP_SYS(statx),
        SCMP_SYS(newfstatat),
        SCMP_SYS(readlink),
        SCMP_SYS(readlinkat),
        SCMP_SYS(faccessat),
        SCMP_SYS(faccessat2),
        SCMP_SYS(recvmsg),
        SCMP_SYS(sendmsg),
        SCMP_SYS(poll),
        SCMP_SYS(ppoll),
        SCMP_SYS(mmap),
        SCMP_SYS(munmap),
        SCMP_SYS(mremap),
        SCMP_SYS(mprotect),
        SCMP_SYS(madvise),
        SCMP_SYS(brk),
        SCMP_SYS(futex),
        SCMP_SYS(clock_gettime),
        SCMP_SYS(getrandom),
        SCMP_SYS(getpid),
        SCMP_SYS(rt_sigprocmask),
        SCMP_SYS(rt_sigreturn),
        SCMP_SYS(sigaltstack), /* AddressSanitizer asks before each call that does not return. */
        SCMP_SYS(restart_syscall),
        SCMP_SYS(exit_group),
    };
    const scmp_datum_t writing = O_ACCMODE | O_CREAT | O_TRUNC;
    bool added = seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(openat), 1,
                                  SCMP_A2(SCMP_CMP_MASKED_EQ, writing, 0)) == 0 &&
                 seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(open_by_handle_at), 1,
                                  SCMP_A2(SCMP_CMP_MASKED_EQ, O_PATH, O_PATH)) == 0;
    for (size_t i = 0; added && i < COUNT_OF(allowed); i++)
        added = seccomp_rule_add(filter, SCMP_ACT_ALLOW, allowed[i], 0) == 0;
    return added;
}

void confine_guard(void)
{
    (void)keep_capabilities(ONLY_FOR_GUARD | ALSO_FOR_GUARD);
    /* A core file could land on a guarded file system, and then it would wait for itself. */
    (void)prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
    if (filter && add_rules(filter))
        (void)seccomp_load(filter);
    seccomp_release(filter);
}
