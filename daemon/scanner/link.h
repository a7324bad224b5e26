/*
 * The messages between sigsiftd and its scanner process: a fixed header, then `payload_size`
 * bytes. Both ends are the same program file, so there is no version. The daemon trusts nothing
 * that the scanner sends.
 */
#pragma once

#include "daemon/common/channel.h"
#include "daemon/common/json.h"

enum { LINK_FD = 3, LINK_MAX_PAYLOAD = 256 << 20 };

typedef enum {
    /* To the scanner: */
    LINK_SET_UP, /* JSON. */
    LINK_SCAN,   /* The path, and a descriptor. */
    LINK_CANCEL, /* Every job of one owner. */
    /* From it: */
    LINK_NOTE,    /* A diagnostic about the signatures; `flags` is its severity. */
    LINK_LOADING, /* `id` is the stamp of the signature files. */
    LINK_READY,   /* JSON. `id` names the signature set. */
    LINK_VERDICT, /* JSON, unless the file is clean. */
    LINK_ALIVE,
} link_type;

enum { SCAN_ALL = 1, SCAN_EXPLAIN = 2, VERDICT_HUNG = 1 };

typedef struct {
    uint8_t type;
    uint8_t flags;
    uint8_t verdict;
    uint8_t cause;
    uint32_t payload_size;
    uint64_t unread;
    uint64_t id;
    uint64_t owner;
    uint64_t priority;
    uint64_t deadline_ms;
    sigsift_counters counters;
} link_header;

void link_send(channel *to, link_header header, slice payload);
void link_send_json(channel *to, link_header header, const json_t *payload);

/* Takes the next message if all of it has arrived. `payload` lasts until the next fill. */
bool link_receive(channel *from, link_header *header, slice *payload);
