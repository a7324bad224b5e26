/*
 * Watches folders, on a thread of its own, since opening and listing can block.
 *
 * inotify is only a hint about where to look. What counts is the memory of what has been scanned:
 * whenever events may have been lost, a walk compares the files with it. So every queue can be
 * bounded, and nothing is missed when one overflows.
 *
 * Its thread owns the tree of folders, the pending files and what is known of each file. Other
 * threads read only the counters behind watcher_status() and watcher_is_idle(), which are atomic.
 */
#pragma once

#include "daemon/access/blocker.h"
#include "daemon/common/config.h"
#include "daemon/work/job.h"

typedef struct watcher watcher;

/* Every root that exists is being watched by the time this returns. `blocks` may be NULL. */
watcher *watcher_start(const config *settings, const pipeline *jobs, blocker *blocks,
                       uint64_t signature_set, bool reads_paths);

/* Has it scan this file soon, whatever it knows of it. */
void watcher_look_at(watcher *w, const char *path);

void watcher_note_signatures(watcher *w, uint64_t signature_set, bool reads_paths);

/* Starts no more scans. Once it is idle, it may be freed. */
void watcher_wind_down(watcher *w);
bool watcher_is_idle(const watcher *w);
void watcher_free(watcher *w);

json_t *watcher_status(watcher *w);
