/*
 * Lets idle threads help with a large archive.
 *
 * The thread that scans it offers its entries, and goes through them from the first as always.
 * Helpers screen them from the last. All that a helper can say is that an entry is clean, and what
 * that cost. Every other entry is scanned in its turn, so help never changes a result.
 */
#pragma once

#include "engine/unpack/unpacker.h"

typedef struct offer offer;

enum { WORTH_HELP = 4 * 1024 * 1024 }; /* Bytes of an archive. */

/*
 * Scans one entry into `u`, or returns false to leave it to the owner. It runs on a helper's
 * thread, so it may only read `archive`.
 */
typedef bool screen_fn(unpacker *u, const void *archive, size_t entry);

/* NULL if there is nobody to help, which the next two accept. */
offer *offer_entries(unpacker *u, size_t count, screen_fn *screen, const void *archive);

/*
 * Says that it is this entry's turn. True if a helper has found it clean; what that cost has then
 * been charged against the limits.
 */
bool offer_take_if_clean(offer *o, size_t entry);

/* Waits for the helpers to leave. */
void offer_withdraw(offer *o);

/* Screens entries until none is on offer, or until `keep_going` says no, and then returns true. */
bool team_help(sigsift_team *team, unpacker *u, bool (*keep_going)(void *user), void *user);
