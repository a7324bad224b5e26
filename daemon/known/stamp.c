#include "daemon/known/stamp.h"

#include <fcntl.h>

#include "base/io.h"
#include "base/map.h"

bool stat_entry(int folder_fd, const char *name, struct statx *status)
{
    return statx(folder_fd, name, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT,
                 STATX_BASIC_STATS | STATX_BTIME, status) == 0;
}

uint64_t statx_ns(struct statx_timestamp time)
{
    return nanoseconds((struct timespec){time.tv_sec, time.tv_nsec});
}

file_stamp stamp_file(const struct statx *status, bool is_quarantined_on_hit)
{
    /* The birth time tells apart two files that were given the same inode and the same mtime. */
    uint64_t born_ns = status->stx_mask & STATX_BTIME ? statx_ns(status->stx_btime) : 0;
    uint64_t facts[] = {status->stx_ino, status->stx_size, statx_ns(status->stx_mtime), born_ns};
    file_stamp stamp = {
        .content = hash_bytes(facts, sizeof facts, is_quarantined_on_hit),
        .changed_ns = statx_ns(status->stx_ctime),
    };
    stamp.exact = hash_bytes(&stamp.changed_ns, sizeof stamp.changed_ns, stamp.content);
    return stamp;
}

inode_state state_of_inode(const struct statx *status)
{
    uint64_t identity[] = {status->stx_dev_major, status->stx_dev_minor, status->stx_ino};
    return (inode_state){hash_bytes(identity, sizeof identity, 0), stamp_file(status, false).exact};
}

bool is_stamp_too_fresh(const struct statx *status)
{
    /* Some file systems keep only whole seconds, and FAT only every other one. */
    uint64_t slack_ns = status->stx_ctime.tv_nsec ? 0 : 2000000000;
    return clock_ns(CLOCK_REALTIME_COARSE) <= statx_ns(status->stx_ctime) + slack_ns;
}
