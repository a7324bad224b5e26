/*
 * Counts and logs the requests that are refused. Many mail filters deliver the message all the
 * same, so the daemon's log may be the only place where it shows. For the main loop only.
 */
#pragma once

#include "daemon/common/json.h"
#include "daemon/net/peer.h"

typedef enum {
    REFUSED_CONNECTIONS,
    REFUSED_USER_CONNECTIONS,
    REFUSED_NO_DESCRIPTORS,
    REFUSED_EARLY_DESCRIPTORS,
    REFUSED_LONG_REQUEST,
    REFUSED_BAD_REQUEST,
    REFUSED_VERSION,
    REFUSED_IDLE,
    REFUSED_OVER_TCP,
    REFUSED_NOT_ADMIN,
    REFUSED_FOREIGN_PATH,
    REFUSED_UNREADABLE_PATH,
    REFUSED_LARGE_STREAM,
    REFUSED_STREAM_STORAGE,
    REFUSAL_KINDS,
} refusal_kind;

typedef struct {
    struct {
        uint64_t count;
        uint64_t count_when_logged;
        uint64_t logged_ms;
    } of_kind[REFUSAL_KINDS];
} refusals;

/* Each kind is logged at most once a minute. `detail` says what was refused, and why. */
void refusals_add(refusals *r, refusal_kind kind, const peer *who, const char *detail);

/* The "code" that sigsift's own protocol gives it. */
const char *refusal_code(refusal_kind kind);

/* Adds a count for each kind, and the remedies for those that have occurred. */
void refusals_describe(const refusals *r, json_t *status);
