/* Lets one thread open files with a client's rights instead of the daemon's. */
#pragma once

#include <linux/capability.h>

#include "daemon/net/peer.h"

typedef struct {
    bool is_needed;
    VECTOR(gid_t) groups;
    struct __user_cap_data_struct capabilities[_LINUX_CAPABILITY_U32S_3];
} saved_identity;

/* Root can read whatever the daemon can, and the daemon's own user could simply become it. */
bool is_other_user(const peer *client);

/* False, with nothing changed, if the daemon lacks CAP_SETUID and CAP_SETGID to do it. */
bool impersonate(const peer *client, saved_identity *self);
void stop_impersonating(saved_identity *self);
