/* The config file. docs/configuration.md describes each key. */
#pragma once

#include "daemon/common/causes.h"
#include "daemon/common/must.h"
#include "daemon/common/yara_settings.h"
#include "engine/include/sigsift.h"

enum { CONFIG_VERSION = 1, MAX_THREADS = 256 };

typedef enum { BLOCK_OFF, BLOCK_OPEN, BLOCK_EXEC } block_mode;

/* As in the config file, with NULL after the last. */
extern const char *const block_words[];

typedef struct {
    char *path;
    text_list exclude;
    bool quarantines;
    bool has_own_on_hit;
    bool polls;
    block_mode blocks;
} watch_config;

typedef struct {
    char *name;
    char *url;
    char *key;    /* NULL for an unsigned feed. */
    char *format; /* An extension without its dot, or NULL. */
} feed_config;

/* Paths are absolute. */
typedef struct {
    char *socket;
    uint64_t socket_mode;
    char *socket_group;
    char *admin_group;
    text_list tcp;
    char *tcp_user; /* With whose rights TCP clients may name paths, or NULL. */
    char *state_dir;
    char *daemons_state_dir; /* For a scan without the daemon: the one in its config file. */
    text_list signatures;
    bool pua;
    yara_settings yara;
    char *kernel;
    uint64_t threads;

    VECTOR(watch_config) watch;
    bool quarantines;
    bool rescan;
    uint64_t poll_seconds;
    uint64_t walk_seconds;
    uint64_t brake_files;
    uint64_t brake_seconds;
    uint64_t block_seconds;
    bool denies_unscanned;

    text_list hit_command;
    uint64_t hit_command_seconds;
    uint64_t journal_size;
    bool journal_requests;
    incomplete_policy clamd_incomplete;
    bool has_plain_version;
    bool anyone_may_reload;
    VECTOR(feed_config) feeds;
    text_list warnings; /* Likely mistakes in the file, each with its line and column. */

    struct {
        uint64_t depth;
        uint64_t members;
        uint64_t expanded_size;
        uint64_t scan_seconds;
        uint64_t memory;
        uint64_t connections;
        uint64_t connections_per_user;
        uint64_t stream_size;
        uint64_t idle_seconds;
        uint64_t feed_size;
        uint64_t feed_seconds;
    } limits;
} config;

config config_defaults(void);

/* Says what is wrong on standard error. */
bool config_load(config *into, const char *path);
/* The same for one setting, such as "limits.depth=8". A list is added to. */
bool config_set(config *into, const char *assignment);

/* Whether any watched folder blocks. */
bool config_blocks(const config *settings);

void config_add_watch(config *to, const char *base, const char *path);
void config_clear_watch(config *of);
void config_free(config *c);

/* Frees the old value, and takes the new. */
void replace_text(char **setting, char *value);
