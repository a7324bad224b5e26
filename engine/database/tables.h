/*
 * Compiled signatures: flat tables that refer to each other by index, so that they can be written
 * to a file and mapped again. Nothing in them depends on the primes.
 *
 *     signature -> condition nodes -> patterns -> parts -> ops
 *
 * A pattern is cut into parts at its long gaps. A part has a bounded length, so it can be verified
 * on the spot when its anchor is seen. `4D 5A [2-4] (01 | 02) * 50 45` has two:
 *
 *     BYTES 4D5A, SKIP 2-4, OPEN, BYTES 01, BAR, BYTES 02, CLOSE    and    BYTES 5045
 *
 * Any change to these layouts, or to what a loader takes a file to mean, needs a new
 * TABLE_FILE_VERSION.
 */
#pragma once

#include "engine/database/yara_tables.h"

#define UNBOUNDED UINT64_MAX

/* What a signature can apply to. Every file or view has exactly one kind. */
typedef enum {
    KIND_DATA,
    KIND_PE,
    KIND_ELF,
    KIND_MACHO,
    KIND_OLE2,
    KIND_PDF,
    KIND_IMAGE,
    KIND_FLASH,
    KIND_JAVA,
    KIND_TEXT,
    KIND_HTML,
    KIND_MAIL,
    KIND_TEXT_VIEW,
    KIND_MARKUP_TEXT_VIEW, /* The text view of HTML or mail, which ClamAV does not have. */
    KIND_HTML_VIEW,
    KIND_SCRIPT_VIEW,
    KIND_NAME, /* The name of a member, which stands for its entry in the container. */
    KIND_PICTURE_VIEW,
    KIND_COUNT,
} content_kind;

#define KIND_BIT(kind) (1U << (kind))
#define RAW_KINDS (KIND_BIT(KIND_TEXT_VIEW) - 1)

static inline bool is_textual(content_kind kind)
{
    return kind == KIND_TEXT || kind == KIND_HTML || kind == KIND_MAIL;
}

typedef enum {
    OP_BYTES,
    OP_NOCASE, /* Its bytes are in lower case. */
    OP_MASKED, /* `length` pairs of value and mask. */
    OP_SET,    /* One byte out of a byte_set. */
    OP_SKIP,   /* From `length` to `length + extra` bytes. */
    OP_OPEN,   /* Alternatives lie between OPEN, BARs and CLOSE, so they read the same backwards. */
    OP_BAR,
    OP_CLOSE,
    OP_BEHIND, /* Takes no byte. The previous one, if there is one, must be in a byte_set. */
    OP_AHEAD,
} op_kind;

typedef struct {
    uint8_t kind;
    uint8_t negated; /* OPEN and CLOSE: any `length` bytes that match no alternative. */
    uint8_t wide;    /* BEHIND and AHEAD: the neighbour is a UTF-16 character. */
    uint8_t unused;
    uint32_t length;
    union {
        uint32_t data; /* In `bytes`. */
        uint32_t extra;
    };
} op;

typedef struct {
    uint8_t bits[32];
} byte_set;

static inline void set_add(byte_set *set, uint8_t byte)
{
    set->bits[byte >> 3] |= (uint8_t)(1 << (byte & 7));
}

static inline bool set_holds(const uint8_t *bits, uint8_t byte)
{
    return bits[byte >> 3] >> (byte & 7) & 1;
}

typedef enum {
    ROLE_PASSIVE, /* Looked for only once its signature has been triggered. */
    ROLE_TRIGGER, /* In the database's matcher. */
    ROLE_PROBE,   /* A trigger that is tested at its fixed offset instead. */
} part_role;

typedef struct {
    uint64_t gap_least; /* From the end of the part before. */
    uint64_t gap_most;
    uint32_t signature;
    uint32_t pattern;
    uint32_t first_op;
    uint32_t op_count;
    uint32_t pivot_op;      /* Counted within the part. Verification works outwards from here. */
    uint32_t anchor_offset; /* From the start of the pivot op's match. */
    uint32_t anchors;       /* In `bytes`. Several, end to end, if the pivot is not a literal. */
    uint16_t anchor_count;
    uint8_t anchor_width;
    uint8_t role;
    uint32_t longest; /* The length of its longest match. */
    uint32_t slack;   /* How much shorter its shortest match is. */
} part;

typedef enum {
    FROM_ANYWHERE,
    FROM_START,
    FROM_END,
    FROM_ENTRY,
    FROM_SECTION,
    FROM_LAST_SECTION,
    WITHIN_SECTION,
    AT_VERSION_KEY, /* At one of the keys of a Windows program's version information. */
    BEFORE_PART,    /* Counted backwards. The part is only a stretch of a YARA string. */
} place_origin;

/* Where a pattern must begin: from origin + delta to `range` bytes later. */
typedef struct {
    uint32_t origin;
    uint32_t section;
    int64_t delta;
    uint64_t range;
} place;

enum {
    REGEX_NOCASE = 1 << 0,
    REGEX_DOT_ALL = 1 << 1,
    REGEX_MULTILINE = 1 << 2,
    REGEX_EXTENDED = 1 << 3,
    REGEX_ANCHORED = 1 << 4,
    REGEX_DOLLAR_AT_END = 1 << 5,
    REGEX_UNGREEDY = 1 << 6,
    REGEX_COUNT_DISJOINT = 1 << 7, /* Without one of these two, a regex counts at most once. */
    REGEX_COUNT_STARTS = 1 << 8,
    REGEX_ROLLING = 1 << 9,   /* Its place is only where the search starts. */
    REGEX_ENCLOSED = 1 << 10, /* The whole match lies within its place. */
};

typedef struct {
    uint32_t name;
    uint32_t place;
    uint32_t first_part;
    uint32_t part_count; /* 0 for a regular expression or a test of a number. */
    uint32_t regex;
    uint32_t regex_flags;
    uint32_t guard;          /* A condition that must hold before the regex runs, or 0. */
    uint16_t is_helper;      /* It only serves in a guard, and is not shown. */
    uint16_t is_number_test; /* Then `regex` is in `bytes`, and `guard` is one term. */
} pattern;

typedef enum { NUMBER_IN_BINARY, NUMBER_IN_DECIMAL, NUMBER_IN_HEX, NUMBER_IN_EITHER } number_form;

/* Reads a number at some distance from the start of another pattern's last match. */
typedef struct {
    int64_t distance;
    int64_t least;
    int64_t most;
    uint32_t length;
    uint8_t form;
    uint8_t is_little_endian;
    uint8_t is_exact; /* Every byte must be a digit. */
    uint8_t unused;
} number_test;

typedef enum {
    NODE_TERM, /* Any of `span` patterns from `value` on, counted within the signature. */
    NODE_AND,
    NODE_OR,
    NODE_NOT,
    NODE_AT_LEAST, /* `value` of its children. */
    NODE_EQUAL,    /* These compare the matches under their child with `value`. */
    NODE_MORE,
    NODE_FEWER,
} node_kind;

/* Children come before their parents. */
typedef struct {
    uint8_t kind;
    uint8_t runs_regex; /* There is a regex at or below this node. */
    uint8_t span;
    uint8_t label;    /* TERM: its bit in the set that `distinct` counts. */
    uint8_t distinct; /* Comparisons: at least this many different terms must match. */
    uint8_t depth;
    uint16_t unused;
    uint32_t value;
    uint32_t first_child;
    uint32_t next_sibling;
} node;

typedef struct {
    uint64_t least;
    uint64_t most;
} range;

/* For sorting ranges. */
static inline int compare_starts(const void *a, const void *b)
{
    return COMPARE(((const range *)a)->least, ((const range *)b)->least);
}

#define ANY_RANGE ((range){0, UNBOUNDED})

static inline bool range_holds(range within, uint64_t value)
{
    return value >= within.least && value <= within.most;
}

typedef struct {
    range size;
    range entry_point;
    range section_count;
    range packed_size; /* These five are for KIND_NAME, where `size` is the member's. */
    range container_size;
    range position;
    range crc;
    range encryption; /* 1 if it is encrypted. */
    uint32_t parents; /* Names of containers, innermost first, between spaces: "zip mail". */
    uint32_t unused;
} filter;

#define ANY_FILE                                                                           \
    ((filter){ANY_RANGE, ANY_RANGE, ANY_RANGE, ANY_RANGE, ANY_RANGE, ANY_RANGE, ANY_RANGE, \
              ANY_RANGE})

/* What may stand among a filter's parents beside the names of formats. */
#define PARENT_ANY "any"   /* Any container, or none at all. */
#define PARENT_SOME "some" /* Any container, but there must be one. */
#define PARENT_NONE "none"

enum {
    SIGNATURE_SIMPLE = 1 << 0,        /* Any match of any of its patterns is a hit. */
    SIGNATURE_UNCONDITIONAL = 1 << 1, /* It has no trigger, and is evaluated for every file. */
    SIGNATURE_SILENT = 1 << 2,        /* A match only adds its further kinds. */
    SIGNATURE_YARA_STRING = 1 << 3,   /* It only holds the forms of the yara_string `condition`. */
    SIGNATURE_PICTURE = 1 << 4, /* It has no patterns, and `condition` is its patch in `bytes`. */
};

typedef struct {
    uint32_t kinds;
    uint32_t flags;
    uint32_t filter;
    uint32_t name;
    uint32_t description;
    uint32_t source;
    uint32_t line;
    uint32_t first_pattern;
    uint32_t pattern_count;
    uint32_t condition;
    uint32_t enough;        /* Matches of a pattern beyond this many cannot change the outcome. */
    uint32_t further_kinds; /* A file that it matches is scanned as these too. */
} signature;

/* One anchor of a part that the first pass looks for, so that opening need not read every part. */
typedef struct {
    uint8_t anchor[16];
    uint32_t part;
    uint32_t signature;
    uint32_t kinds;
    uint16_t width;
    uint16_t role;
} trigger_anchor;

/* A large source that has a table file of its own. See loaders/shards.h. */
typedef struct {
    uint64_t identity;
    uint32_t first_silenced; /* In `silenced`: its signatures that another source's list allows. */
    uint32_t silenced_count;
} shard_entry;

/* A sample from a signature's `tests`. */
typedef struct {
    uint32_t name;
    uint32_t source;
    uint32_t line;
    uint32_t data;
    uint32_t size;
    uint32_t should_match;
} sample;

/* A source file, or a reason to skip signatures. */
typedef struct {
    uint32_t name;
    uint32_t loaded;
    uint32_t skipped;
    uint32_t first_record; /* Sources: where their digest records begin. */
} tally;

/* A file that was read, or a path that gave nothing. See sigsift_file. */
typedef struct {
    uint32_t path;
    uint32_t problem;
    uint32_t loaded;
    uint32_t skipped;
    uint32_t allow_entries;
    uint32_t version;
    uint32_t silenced;
    uint32_t first_signature;
    int64_t time;
} file_summary;

/* Index 0 of strings, places, nodes and filters means "none". See digests.h for the last four. */
#define RULE_TABLES(X) BYTE_TABLES(X) ITEM_TABLES(X) FILE_TABLES(X)
#define FILE_TABLES(X) \
    X(file_summary, files) X(yara_include, yara_includes) X(uint64_t, shard_stamps)
#define BYTE_TABLES(X) X(uint8_t, strings) X(uint8_t, bytes)
#define ITEM_TABLES(X)           \
    YARA_TABLES(X)               \
    X(op, ops)                   \
    X(part, parts)               \
    X(place, places)             \
    X(pattern, patterns)         \
    X(node, nodes)               \
    X(filter, filters)           \
    X(signature, signatures)     \
    X(uint64_t, line_keys)       \
    X(trigger_anchor, triggers)  \
    X(shard_entry, shards)       \
    X(uint32_t, silenced)        \
    X(uint64_t, allowed_lines)   \
    X(sample, samples)           \
    X(tally, sources)            \
    X(tally, skip_reasons)       \
    X(uint32_t, allowed_names)   \
    X(uint64_t, digest_keys)     \
    X(uint32_t, digest_firsts)   \
    X(uint32_t, digest_prefixes) \
    X(uint32_t, digest_records)

#define READ_ONLY_TABLE(type, name) \
    struct {                        \
        const type *items;          \
        size_t count;               \
    } name;

typedef struct {
    RULE_TABLES(READ_ONLY_TABLE)
    READ_ONLY_TABLE(uint8_t, records)
} rule_set;

static inline const char *rule_text(const rule_set *rules, uint32_t offset)
{
    return (const char *)rules->strings.items + offset;
}

static inline const char *source_name(const rule_set *rules, uint32_t source)
{
    return rule_text(rules, rules->sources.items[source].name);
}

static inline bool place_is_exact(const place *at)
{
    return at->origin != FROM_ANYWHERE && at->origin < WITHIN_SECTION && at->range == 0;
}

/* An exact rectangle of pixels. In `bytes`, they follow its width and height. */
enum { PATCH_HEADER_SIZE = 8, PATCH_PIXEL_SIZE = 3 };
typedef struct {
    uint32_t width, height;
    const uint8_t *pixels; /* Red, green and blue, row by row. */
} pixel_patch;

static inline pixel_patch patch_of(const rule_set *rules, const signature *s)
{
    const uint8_t *stored = rules->bytes.items + s->condition;
    return (pixel_patch){load32(stored), load32(stored + sizeof(uint32_t)),
                         stored + PATCH_HEADER_SIZE};
}
