/*
 * libsigsift: scans bytes against a signature database.
 *
 *     builder (one thread)  ->  database (immutable, shared)  ->  scratch (one for each thread)
 *
 * Zero-initialise the option structures: zero always means the default. Every function that frees
 * accepts NULL.
 */
#ifndef SIGSIFT_H
#define SIGSIFT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

typedef struct sigsift_builder sigsift_builder;
typedef struct sigsift_db sigsift_db;
typedef struct sigsift_scratch sigsift_scratch;

const char *sigsift_version(void);

/* The names of the kernels that this processor can run, fastest first. NULL after the last. */
const char *sigsift_kernel_name(size_t index);

/* ---- Loading signatures ---- */

typedef enum {
    SIGSIFT_SKIPPED, /* A valid signature needs something that sigsift lacks. */
    SIGSIFT_ADVICE,  /* Only with `lint`. */
    SIGSIFT_WARNING, /* Loading goes on. */
    SIGSIFT_FAILURE, /* No database will be built from these sources. */
} sigsift_severity;

typedef struct {
    sigsift_severity severity;
    const char *path; /* NULL if it concerns no one file. */
    unsigned line;    /* From 1; 0 if unknown. */
    unsigned column;
    const char *message;
} sigsift_diagnostic;

/* The diagnostic and its strings last only for the call. They may quote the file's raw bytes. */
typedef void sigsift_report_fn(void *user, const sigsift_diagnostic *diagnostic);

typedef struct {
    sigsift_report_fn *report;
    void *user;
    const char *kernel;    /* See sigsift_kernel_name(). */
    bool pua;              /* Also load ClamAV's files of potentially unwanted applications. */
    bool lint;             /* Also warn of signatures that will be slow or too broad. */
    const char *cache_dir; /* Where sigsift_db_load() keeps the compiled database. */
    bool allow_stale;      /* If the sources are broken, load the cache that they last gave. */
} sigsift_options;

/* An external variable of YARA rules. It may take the place of one that sigsift defines. */
typedef struct {
    const char *name;
    const char *value; /* true, false, an integer or a decimal number; or else a text. */
    bool is_text;      /* It is a text, whatever it looks like. */
} sigsift_variable;

/* A rule that is left out gives no hits, but other rules may still refer to it. */
typedef struct {
    const sigsift_variable *variables;
    size_t variable_count;
    const char *const *excluded_tags;
    size_t excluded_tag_count;
    uint64_t least_score; /* Leaves out rules with a lower `score` in their meta. */
} sigsift_yara_options;

/* Copies `options`, which may be NULL. Returns NULL on failure. */
sigsift_builder *sigsift_builder_new(const sigsift_options *options);
void sigsift_builder_free(sigsift_builder *builder);

/* For the files that are added from now on. What `options` points to must outlast the builder. */
void sigsift_builder_set_yara(sigsift_builder *builder, const sigsift_yara_options *options);

/*
 * These report what is wrong and return false. More may be added after a failure, to hear of
 * further mistakes, but the builder will then give no database.
 */

/* Adds a signature file, or all those in a folder and below it. */
bool sigsift_builder_add_path(sigsift_builder *builder, const char *path);
/* The same, but files and folders that this process cannot read only add to `*unreadable`. */
bool sigsift_builder_add_readable(sigsift_builder *builder, const char *path, size_t *unreadable);
/* Adds a signature file held in memory. The extension of `name` gives its format. */
bool sigsift_builder_add_text(sigsift_builder *builder, const char *name, const void *text,
                              size_t size);
/* Adds a signature that matches these bytes anywhere. */
bool sigsift_builder_add_literal(sigsift_builder *builder, const char *name, const void *bytes,
                                 size_t size);

/* Consumes `builder`, even on failure. A database without signatures is a failure. */
sigsift_db *sigsift_builder_finish(sigsift_builder *builder);

/* Builds from files and folders, or maps the cache if it is up to date. NULL on failure. */
sigsift_db *sigsift_db_load(const char *const *paths, size_t count, const sigsift_options *options);
sigsift_db *sigsift_db_load_with_yara(const char *const *paths, size_t count,
                                      const sigsift_options *options,
                                      const sigsift_yara_options *yara);

/* Free its scratches first. */
void sigsift_db_free(sigsift_db *db);

/*
 * Scans make the kernel map far more of the compiled signatures than they read. This gives those
 * pages back to the page cache, at a cost of some milliseconds to later scans. Scans may be
 * running.
 */
void sigsift_db_trim(const sigsift_db *db);

/* A number that changes whenever a signature file under `paths` does. Reads none of them. */
uint64_t sigsift_sources_stamp(const char *const *paths, size_t count);

/* Whether a file of this name would be loaded from a signature folder. */
bool sigsift_is_signature_file(const char *name);

typedef struct {
    uint64_t signatures;
    uint64_t skipped;
    uint64_t id;          /* Changes when the compiled signatures do. */
    int64_t newest_file;  /* When a source was last modified, in Unix time. */
    uint32_t cvd_version; /* Of ClamAV's daily container, or else of the newest, or 0. */
    int64_t cvd_time;
    const char *kernel;
    bool from_cache;
    bool stale; /* See allow_stale. */
} sigsift_db_info;

typedef struct {
    const char *name;
    uint64_t loaded;
    uint64_t skipped;
} sigsift_count;

/* What these three return lives as long as the database. */
const sigsift_db_info *sigsift_db_describe(const sigsift_db *db);
/* Counts for each source file, and for each reason to skip. False after the last. */
bool sigsift_db_source(const sigsift_db *db, size_t index, sigsift_count *count);
bool sigsift_db_skip_reason(const sigsift_db *db, size_t index, sigsift_count *count);

/* Whether a signature or YARA rule has this name, silenced or not. It may read every name. */
bool sigsift_db_has_signature(const sigsift_db *db, const char *name);

/* One file that was read; a ClamAV container counts as one. Later versions may add fields. */
typedef struct {
    const char *path;
    uint64_t signatures;
    uint64_t skipped;
    uint64_t allow_entries; /* Each silences a signature or exempts a file. */
    int64_t time;           /* When a container was built, or another file modified. Unix time. */
    uint32_t version;       /* Of a container, or 0. */
    uint64_t silenced;      /* Of its signatures, those with patterns that an allow list names. */
    const char *problem;    /* Why this path, which may be a folder, gave nothing; or NULL. */
} sigsift_file;

/* It lives as long as the database. NULL after the last. */
const sigsift_file *sigsift_db_file(const sigsift_db *db, size_t index);

/*
 * The files that YARA rules include, also those that are missing. NULL after the last. `*stamp` is
 * what sigsift_sources_stamp() gave for that one path when it was read.
 */
const char *sigsift_db_include(const sigsift_db *db, size_t index, uint64_t *stamp);

/* Whether a YARA rule reads `filepath`. A verdict may then change when a folder is renamed. */
bool sigsift_db_reads_paths(const sigsift_db *db);

typedef struct {
    const char *name; /* "" for a mistake outside any rule, such as a missing include. */
    const sigsift_file *file;
    const char *problem; /* "path:line:column: cause" if it is broken, or else NULL. */
    bool can_hit;        /* It is not broken, private, left out or silenced. */
} sigsift_rule;

typedef enum {
    SIGSIFT_TAG,
    SIGSIFT_META_TEXT,
    SIGSIFT_META_INTEGER,
    SIGSIFT_META_BOOLEAN
} sigsift_label_kind;

typedef struct {
    sigsift_label_kind kind;
    const char *name; /* Meta may have one several times. */
    const char *text; /* Only for SIGSIFT_META_TEXT. */
    int64_t number;
} sigsift_label;

/* The YARA rules, and each one's tags and meta. False after the last. */
bool sigsift_db_rule(const sigsift_db *db, size_t index, sigsift_rule *rule);
bool sigsift_db_rule_label(const sigsift_db *db, size_t rule, size_t index, sigsift_label *label);

/* Runs the signatures' own `tests`, reports each failure, and returns whether all passed. */
bool sigsift_db_run_tests(const sigsift_db *db, sigsift_report_fn *report, void *user, size_t *run);

/* ---- Scanning ---- */

typedef enum {
    SIGSIFT_CLEAN,      /* Every byte was scanned, and nothing matched. */
    SIGSIFT_INFECTED,   /* Something matched. There may be a reason too, if parts went unscanned. */
    SIGSIFT_INCOMPLETE, /* Nothing matched, but not everything could be scanned. */
    SIGSIFT_ERROR,      /* Nothing matched, and the file could not be read or memory ran out. */
} sigsift_verdict;

/* "clean", "infected", "incomplete" or "error". */
const char *sigsift_verdict_name(sigsift_verdict verdict);

/* The first reason why a scan was not complete. */
typedef enum {
    SIGSIFT_CAUSE_NONE,
    SIGSIFT_CAUSE_FAILURE,
    SIGSIFT_CAUSE_CHANGED,
    SIGSIFT_CAUSE_CANCELLED,
    SIGSIFT_CAUSE_ENCRYPTED,
    SIGSIFT_CAUSE_DAMAGED, /* Or in a variant of its format that cannot be read. */
    SIGSIFT_CAUSE_DEPTH_LIMIT,
    SIGSIFT_CAUSE_MEMBER_LIMIT,
    SIGSIFT_CAUSE_SIZE_LIMIT,
    SIGSIFT_CAUSE_TIME_LIMIT,
    SIGSIFT_CAUSE_WORK_LIMIT,
    SIGSIFT_CAUSE_UNSUPPORTED, /* A format or method that is recognised, but has no reader. */
} sigsift_cause;

/* Where one pattern of a signature first matched, and the bytes around that place. */
typedef struct {
    const char *pattern; /* Its name, or "". */
    uint64_t offset;
    uint64_t length;
    uint64_t context_offset;
    size_t context_size;
    uint8_t context[96];
} sigsift_evidence;

typedef struct {
    const char *signature;
    uint64_t offset;
    const char *member;               /* The chain of archive members, outermost first, or NULL. */
    const char *view;                 /* The normalised view in which `offset` counts, or NULL. */
    const char *description;          /* May be "". */
    const char *source;               /* The signature's file... */
    unsigned line;                    /* ...and its line there, or 0. */
    const sigsift_evidence *evidence; /* Only with `explain`. */
    size_t evidence_count;
} sigsift_hit;

/* In this view, a hit's offset is y * SIGSIFT_PICTURE_ROW + x, for its top left pixel. */
#define SIGSIFT_PICTURE_VIEW "picture"
#define SIGSIFT_PICTURE_ROW 1000000

/* Sets `*rule` to its index if the hit is of a YARA rule. It must be one of this database's. */
bool sigsift_hit_rule(const sigsift_db *db, const sigsift_hit *hit, size_t *rule);

typedef struct {
    uint64_t bytes;           /* Scanned, with those of members and views. */
    uint64_t gate_candidates; /* Windows that were hashed. */
    uint64_t rolled;          /* Those of them whose hash was rolled. */
    uint64_t hash_hits;
    uint64_t collisions;    /* Hash hits on other bytes than the anchor's. Never reported. */
    uint64_t verified_hits; /* Pattern parts that matched byte for byte. */
} sigsift_counters;

/* Beyond this many hits, each further signature is listed only once, up to as many again. */
#define SIGSIFT_MAX_HITS 20000

typedef struct {
    sigsift_verdict verdict;
    sigsift_cause cause;
    const char *reason; /* NULL if everything was scanned. */
    const sigsift_hit *hits;
    size_t hit_count;
    bool truncated; /* There were more hits than are listed. */
    sigsift_counters counters;
} sigsift_result;

typedef struct {
    const char *path; /* Only for YARA's external variables; never opened. */
    bool all;         /* List every occurrence, not each signature once. */
    bool explain;     /* Collect evidence. */
    /* Called now and then during a long scan. Return false to end it as incomplete. */
    bool (*keep_going)(void *user);
    void *user;
} sigsift_request;

#define SIGSIFT_DEFAULT_MAX_DEPTH 64
#define SIGSIFT_DEFAULT_MAX_MEMBERS 500000
#define SIGSIFT_DEFAULT_MAX_EXPANDED ((uint64_t)4 << 30)
#define SIGSIFT_DEFAULT_MAX_SECONDS 120

/* For one file with all that it holds. Reaching a limit makes the scan incomplete. */
typedef struct {
    unsigned max_depth; /* Of containers within containers. */
    unsigned max_members;
    uint64_t max_expanded; /* Bytes unpacked. */
    unsigned max_seconds;  /* A file also gets a second for each megabyte of its own size. */
} sigsift_limits;

/* `limits` may be NULL. Returns NULL if out of memory. */
sigsift_scratch *sigsift_scratch_new(const sigsift_db *db, const sigsift_limits *limits);
void sigsift_scratch_free(sigsift_scratch *scratch);

/*
 * Large members and views wait in a nameless file in $TMPDIR, made when first needed. A process
 * that may not open files hands over an empty one beforehand. The scratch closes it.
 */
void sigsift_scratch_set_spool(sigsift_scratch *scratch, int fd);

/*
 * These never return NULL. The result lasts until the scratch is next used. `request` may be
 * NULL. `fd` must be a regular file; all of it is scanned, and its offset is left alone.
 */
const sigsift_result *sigsift_scan_fd(sigsift_scratch *scratch, int fd,
                                      const sigsift_request *request);
const sigsift_result *sigsift_scan_memory(sigsift_scratch *scratch, const void *bytes, size_t size,
                                          const sigsift_request *request);

/* Why parts of a file went unread. Later versions may add flags. */
typedef enum {
    SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE = 1 << 0,
    SIGSIFT_UNREAD_ENCRYPTED_PDF = 1 << 1,
    SIGSIFT_UNREAD_ENCRYPTED_OFFICE = 1 << 2,
    SIGSIFT_UNREAD_ENCRYPTED_OTHER = 1 << 3, /* Such as PGP and S/MIME. */
    SIGSIFT_UNREAD_UNSUPPORTED = 1 << 4,
    SIGSIFT_UNREAD_DAMAGED = 1 << 5,
    SIGSIFT_UNREAD_TOO_DEEP = 1 << 6,
    SIGSIFT_UNREAD_TOO_MANY = 1 << 7,
    SIGSIFT_UNREAD_TOO_LARGE = 1 << 8,
    SIGSIFT_UNREAD_TOO_SLOW = 1 << 9,     /* The limit on time or on work. */
    SIGSIFT_UNREAD_INTERRUPTED = 1 << 10, /* The file changed, or the scan failed or was ended. */
} sigsift_unread;

/* The flags for every cause that the last scan met. Its result has only the first. */
unsigned sigsift_scratch_unread(const sigsift_scratch *scratch);

/*
 * In a team, idle threads help with the members of a large tar archive. That changes no result.
 * A scan that could use help calls `call_for_help`, which should wake them. Returns NULL if out of
 * memory. Free the team after its scratches.
 */
typedef struct sigsift_team sigsift_team;
sigsift_team *sigsift_team_new(void (*call_for_help)(void *user), void *user);
void sigsift_team_free(sigsift_team *team);

/* All the scratches of a team must be for the same database. */
void sigsift_scratch_join(sigsift_scratch *scratch, sigsift_team *team);

/*
 * Helps the scratch's team, and returns false when there is no more to do. `keep_going` is called
 * now and then; if it returns false, this soon returns true.
 */
bool sigsift_scratch_help(sigsift_scratch *scratch, bool (*keep_going)(void *user), void *user);

typedef struct {
    uint32_t *pixels; /* 0xRRGGBB, row by row. Release them with free(). NULL on failure... */
    uint32_t width, height;
    char problem[100]; /* ...and then this says why. */
} sigsift_picture;

/* The pixels that signatures see in a PNG, GIF or BMP file. Of an animation, the first frame. */
sigsift_picture sigsift_decode_picture(const void *bytes, size_t size);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif
