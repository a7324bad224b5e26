#include "daemon/common/limits.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/resource.h>

uint64_t raise_descriptor_limit(void)
{
    struct rlimit limit = {1024, 1024};
    (void)getrlimit(RLIMIT_NOFILE, &limit);
    rlim_t before = limit.rlim_cur;
    limit.rlim_cur = MAX(before, MIN(limit.rlim_max, 1 << 20));
    return setrlimit(RLIMIT_NOFILE, &limit) == 0 ? limit.rlim_cur : before;
}

unsigned usable_processors(void)
{
    cpu_set_t usable;
    return sched_getaffinity(0, sizeof usable, &usable) == 0 ? (unsigned)CPU_COUNT(&usable) : 1;
}

void fill_standard_streams(void)
{
    for (int fd = 0; fd <= 2; fd++) {
        /* Standard input stays unreadable, or it would pass for an empty, clean file. */
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_WRONLY) < 0)
            return;
    }
}
