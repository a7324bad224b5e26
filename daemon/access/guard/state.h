/* The guard's parts, and what they ask of each other. It has one thread. */
#pragma once

#include <sys/fanotify.h>

#include "base/list.h"
#include "base/map.h"
#include "daemon/access/guard/guard.h"
#include "daemon/access/guard/opener.h"
#include "daemon/access/guard/territory.h"

#define PERMISSIONS (FAN_OPEN_PERM | FAN_OPEN_EXEC_PERM)

/* One program that waits to open one file. */
typedef struct {
    int listener;
    int fd; /* The kernel knows the question by this descriptor, until it is answered. */
    pid_t pid;
    uint64_t asked; /* FAN_OPEN_PERM or FAN_OPEN_EXEC_PERM. */
    struct statx status;
    inode_state file;
} question;

typedef struct {
    const config *settings;
    guard_counters *counted;
    channel link;
    int listener;
    family daemon;
    territory guarded;
    bool is_guarding; /* Not until there are signatures. */
    uint64_t signature_set;
    map exempt; /* From a pid to the number of its connections. */

    /* memory.c */
    map states;
    map findings;
    /* flush.c */
    int backstop;
    enum { FLUSH_NONE, FLUSH_BEGUN, FLUSH_ENDING } flush;
    uint64_t next_step_ms;
    /* bystanders.c */
    int moves; /* inotify, for what has been ignored because of where it lies. */
    VECTOR(int) watches;
    size_t ignored_count;
    bool has_lost_ignored; /* Some that are counted have been deleted. */
    map visits;
    /* scans.c */
    map scans;
    list unsent;
    list waiters; /* By deadline. */
    size_t sent_count;
    size_t held_descriptors;
    size_t most_descriptors;
    /* answer.c */
    map denials;
} guard;

/* memory.c: what is known of files, in the guard and as ignore marks in the kernel. */
typedef enum { RECALLED_NOTHING, RECALLED_CLEAN, RECALLED_FINDING, RECALLED_WRITTEN } recollection;
recollection recall(const guard *g, inode_state file, const char *path, const json_t **finding);
/* Even if it has been renamed since, which changes its stamp but leaves its ignore mark. */
bool was_last_clean(const guard *g, inode_state file);
/* The kernel then asks no more about it. */
void remember_clean(guard *g, int fd, inode_state file);
void remember_finding(guard *g, inode_state file, const char *path, json_t *finding);
void remember_vouched(guard *g, inode_state file);
void watch_for_writers(guard *g, int fd);
/* For a file that may have changed without a trace in its times. */
void distrust(guard *g, int fd);
void forget_everything(guard *g);

/* flush.c: makes the kernel ask about every file again. */
bool listen_on(int listener, const guarded_mount *mount);
void stop_listening(int listener);
void forget_marks(guard *g);
/* Returns when it must next be called. */
uint64_t advance_flush(guard *g);

/* bystanders.c: files that are not guarded. `path` leads to the file in our own mounts. */
void let_bystander_pass(guard *g, const question *q, const char *path);
/* Reads what has happened to those that the kernel ignores. */
bool must_forget_bystanders(guard *g);
void forget_bystanders(guard *g);

/* scans.c: opens that wait for a verdict. */
void await_verdict(guard *g, const question *q, const char *path);
void on_verdict(guard *g, const link_header *header, slice payload);
void outdate_scan(guard *g, uint64_t key);
void outdate_all_scans(guard *g);
void watch_scans_for_writers(guard *g);
/* Sends scans and ends overdue waits. Returns when it must next be called. */
uint64_t advance_scans(guard *g);

/* answer.c: each of these closes the question's descriptor. */
void allow(const question *q);
void answer_with_finding(guard *g, const question *q, const char *path, const json_t *finding);
void answer_unscanned(guard *g, const question *q, const char *path, unscanned_kind kind);
