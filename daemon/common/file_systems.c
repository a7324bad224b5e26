#include "daemon/common/file_systems.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <signal.h>
#include <sys/vfs.h>

bool is_kernel_file_system(int fd)
{
    static const uint32_t types[] = {PROC_SUPER_MAGIC,   SYSFS_MAGIC,         DEVPTS_SUPER_MAGIC,
                                     CGROUP_SUPER_MAGIC, CGROUP2_SUPER_MAGIC, DEBUGFS_MAGIC,
                                     TRACEFS_MAGIC,      SECURITYFS_MAGIC,    BPF_FS_MAGIC,
                                     SELINUX_MAGIC};
    struct statfs status;
    if (fstatfs(fd, &status) != 0)
        return false;
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if ((uint32_t)status.f_type == types[i])
            return true;
    }
    return false;
}

file_system_kind file_system_of(int fd)
{
    static const uint32_t remote[] = {
        NFS_SUPER_MAGIC,         SMB_SUPER_MAGIC,       CIFS_SUPER_MAGIC,
        SMB2_SUPER_MAGIC,        FUSE_SUPER_MAGIC,      V9FS_MAGIC,
        CEPH_SUPER_MAGIC,        AFS_SUPER_MAGIC,       AFS_FS_MAGIC,
        CODA_SUPER_MAGIC,        OCFS2_SUPER_MAGIC,     0x01161970 /* GFS2 */,
        0x0BD00BD0 /* Lustre */, 0x47504653 /* GPFS */, 0x786F4256 /* vboxsf */};
    struct statfs status;
    if (fstatfs(fd, &status) != 0)
        return LOCAL_FILES;
    for (size_t i = 0; i < COUNT_OF(remote); i++) {
        if ((uint32_t)status.f_type == remote[i])
            return REMOTE_FILES;
    }
    return is_kernel_file_system(fd) ? NO_FILES : LOCAL_FILES;
}

/* The kernel grants a read lease only if nobody has the file open for writing. */
bool has_writer(int fd)
{
    /* Should someone open it in this instant, the signal is one that does nothing. */
    if (fcntl(fd, F_SETSIG, SIGURG) != 0)
        return false;
    if (fcntl(fd, F_SETLEASE, F_RDLCK) != 0)
        return errno == EAGAIN;
    (void)fcntl(fd, F_SETLEASE, F_UNLCK);
    return false;
}
