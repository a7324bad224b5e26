/*
 * The scanner's threads.
 *
 * Beside the regular ones there are a few spares. They work only for an owner that has nothing
 * running, and only once the regular threads have been busy for a moment, so that a small file is
 * answered promptly beside huge ones.
 *
 * Each thread owns its scratch, and the job that it has taken. One lock guards the queue, and
 * another the output to the daemon. The process's main thread reads the link and calls the
 * functions below.
 */
#pragma once

#include "daemon/scanner/link.h"

enum { SPARE_THREADS = 2 };

typedef struct pool pool;

/* Makes a scratch and a spool file for each thread. `spool_dir` may be NULL. */
pool *pool_new(const sigsift_db *db, const sigsift_limits *limits, unsigned threads,
               const char *spool_dir);
bool pool_start(pool *p);

/* Takes `fd`. Nothing starts before pool_dispatch(). */
void pool_add(pool *p, const link_header *request, slice path, int fd);
void pool_cancel(pool *p, uint64_t owner);

/*
 * Wakes threads, sends verdicts that have waited, and ends the process if a scan has hung. Returns
 * the milliseconds until it should be called again, or -1.
 */
int pool_dispatch(pool *p);
