/*
 * Watches folders, on a thread of its own, since opening and listing can block.
 *
 * inotify is only a hint about where to look. What counts is the memory of what has been scanned:
 * whenever events may have been lost, a walk compares the files with it. So every queue can be
 * bounded, and nothing is missed when one overflows.
 */
#pragma once

#include "daemon/common/config.h"
#include "daemon/work/job.h"

typedef struct watcher watcher;

/* Called on the watcher's thread. Each must in the end send the job home. */
typedef struct {
    void (*scan)(void *user, job *j);
    void (*announce)(void *user, job *j);
    void *user;
} watch_outlets;

/* Every root that exists is being watched by the time this returns. */
watcher *watcher_start(const config *settings, watch_outlets outlets, uint64_t signature_set);

void watcher_note_signatures(watcher *w, uint64_t signature_set);

/* Starts no more scans. Once it is idle, it may be freed. */
void watcher_wind_down(watcher *w);
bool watcher_is_idle(const watcher *w);
void watcher_free(watcher *w);

json_t *watcher_status(const watcher *w);
