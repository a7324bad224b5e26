#include "daemon/common/limits.h"

#include <fcntl.h>
#include <sys/resource.h>

enum { USUAL_DESCRIPTOR_LIMIT = 1024, MOST_DESCRIPTORS = 1 << 20 };

uint64_t raise_descriptor_limit(void)
{
    struct rlimit limit = {USUAL_DESCRIPTOR_LIMIT, USUAL_DESCRIPTOR_LIMIT};
    (void)getrlimit(RLIMIT_NOFILE, &limit);
    rlim_t before = limit.rlim_cur;
    limit.rlim_cur = MAX(before, MIN(limit.rlim_max, MOST_DESCRIPTORS));
    return setrlimit(RLIMIT_NOFILE, &limit) == 0 ? limit.rlim_cur : before;
}

void fill_standard_streams(void)
{
    for (int fd = 0; fd <= 2; fd++) {
        if (fcntl(fd, F_GETFD) >= 0)
            continue;
        /* Standard input stays unreadable, or it would pass for an empty, clean file. */
        if (open("/dev/null", O_WRONLY) < 0)
            return;
    }
}
