#include "daemon/net/impersonate.h"

#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "daemon/work/log.h"

static bool set_capabilities(const struct __user_cap_data_struct *capabilities)
{
    return syscall(SYS_capset, &(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, 0},
                   capabilities) == 0;
}

/* glibc's setgroups() would change every thread. The other two report nothing, so ask again. */
static bool become(uid_t uid, gid_t gid, const gid_t *groups, size_t count)
{
    if (syscall(SYS_setgroups, count, groups) != 0)
        return false;
    setfsgid(gid);
    setfsuid(uid);
    return (gid_t)setfsgid((gid_t)-1) == gid && (uid_t)setfsuid((uid_t)-1) == uid;
}

static bool save(saved_identity *self)
{
    int count = getgroups(0, NULL);
    must(VECTOR_RESERVE(&self->groups, (size_t)MAX(count, 1)));
    count = getgroups(count, self->groups.items);
    self->groups.count = (size_t)MAX(count, 0);
    uint32_t needed = 1U << CAP_SETUID | 1U << CAP_SETGID;
    return count >= 0 &&
           syscall(SYS_capget, &(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, 0},
                   self->capabilities) == 0 &&
           (self->capabilities[0].effective & needed) == needed;
}

bool is_other_user(const peer *client)
{
    return client->uid != 0 && client->uid != geteuid();
}

bool impersonate(const peer *client, saved_identity *self)
{
    *self = (saved_identity){.is_needed = is_other_user(client)};
    if (!self->is_needed)
        return true;
    if (client->uid < 0 || !save(self)) {
        VECTOR_FREE(&self->groups);
        return false;
    }
    /* setfsuid() drops CAP_DAC_READ_SEARCH only when it leaves root. */
    struct __user_cap_data_struct none[] = {self->capabilities[0], self->capabilities[1]};
    none[0].effective = none[1].effective = 0;
    if (become((uid_t)client->uid, client->gid, client->groups.items, client->groups.count) &&
        set_capabilities(none))
        return true;
    stop_impersonating(self);
    return false;
}

void stop_impersonating(saved_identity *self)
{
    if (!self->is_needed)
        return;
    bool is_capable = set_capabilities(self->capabilities);
    (void)become(geteuid(), getegid(), self->groups.items, self->groups.count);
    if (!is_capable || (uid_t)setfsuid((uid_t)-1) != geteuid()) {
        log_line(LOG_CRIT, "a thread could not get its own identity back");
        abort();
    }
    VECTOR_FREE(&self->groups);
}
