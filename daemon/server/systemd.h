/* Socket activation and notification. Both are simple enough to need no libsystemd. */
#pragma once

#include "base/basics.h"

enum { FIRST_ACTIVATED_FD = 3 };

typedef struct {
    unsigned sockets;     /* Passed to us, from FIRST_ACTIVATED_FD on. */
    uint64_t watchdog_ms; /* 0 without a watchdog. */
    int notify_fd;
} service_manager;

/* Reads the environment and clears it, so that no child mistakes it for its own. */
service_manager service_manager_find(void);

void service_notify(const service_manager *manager, const char *state);

/* Whether one of the sockets that were passed to us is that TCP port. */
bool service_listens_on_port(const service_manager *manager, uint64_t port);
