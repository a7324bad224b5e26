/*
 * Compiled YARA rules. Their strings end in the same parts and ops as all other signatures:
 *
 *     rule -> expressions -> strings -> parts -> ops
 *                                    -> regex nodes
 *
 * A string has one part for each of its forms, such as narrow and wide. Most strings are exact: a
 * match of a part is a match of the string. Otherwise a part only says where the string's regex is
 * worth running. Equal strings of different rules are stored and searched once.
 */
#pragma once

#include "engine/database/limits.h"

#define NO_MOST UINT32_MAX

typedef enum {
    RE_LITERAL, /* `count` bytes from `first` on, in `bytes`. */
    RE_SET,     /* One byte out of the byte_set at `first`. */
    RE_SEQUENCE,
    RE_CHOICE,
    RE_REPEAT,
    RE_START,
    RE_END,
    RE_BOUNDARY,
    RE_NO_BOUNDARY,
} regex_kind;

/* A regular expression or a hex string. A node's children lie side by side, and before it. */
typedef struct {
    uint8_t kind;
    uint8_t nocase;
    uint8_t is_lazy;
    uint8_t is_long_gap; /* The string is cut into pieces here. */
    uint32_t first;
    uint32_t count;
    uint32_t least;
    uint32_t most;
} regex_node;

enum {
    STRING_NARROW = 1 << 0,
    STRING_WIDE = 1 << 1,
    STRING_FULLWORD = 1 << 2,
    STRING_EXACT = 1 << 3,
    STRING_IN_FIRST_PASS = 1 << 4,
    STRING_COUNTED = 1 << 5, /* Some rule asks for more than whether it occurs. */
};

typedef struct {
    uint32_t flags;
    uint32_t first_part;
    uint32_t part_count;  /* 0 if its regex must run over the whole file. */
    uint32_t regex;       /* 0 if the parts tell all. */
    uint32_t reach[2];    /* The longest match of the regex that counts: narrow, and wide. */
    uint32_t piece_count; /* A string with long gaps is a chain of the strings just before it. */
    uint32_t gap_least;   /* Of a piece: from the end of the piece before. */
    uint32_t gap_most;
} yara_string;

typedef enum {
    TYPE_BOOLEAN,
    TYPE_INTEGER,
    TYPE_REAL,
    TYPE_TEXT,
    TYPE_REGEX,
    TYPE_STRING, /* The number of a yara_string. */
    TYPE_STRUCTURE,
    TYPE_ARRAY,
    TYPE_DICTIONARY,
    TYPE_FUNCTION,
} value_type;

typedef enum {
    EXTERNAL_FILENAME,
    EXTERNAL_FILEPATH,
    EXTERNAL_EXTENSION,
    EXTERNAL_FILETYPE,
    EXTERNAL_OWNER,
    YARA_EXTERNALS
} yara_external;

/* The value of a Y_READ is its size in bytes, and these. */
enum { READ_SIZE = 7, READ_SIGNED = 8, READ_BIG_ENDIAN = 16 };

/* The operands are in brackets. */
typedef enum {
    Y_UNDEFINED,
    Y_NUMBER,
    Y_TEXT, /* `length` bytes from `value` on, in `bytes`. */
    Y_FILESIZE,
    Y_ENTRYPOINT,
    Y_EXTERNAL,
    Y_VARIABLE,
    Y_RULE,
    Y_READ, /* [offset] */

    Y_FOUND,      /* [string], [string, offset] or [string, first offset, last offset] */
    Y_COUNT,      /* The same. A `value` says that so many matches are as good as more. */
    Y_OFFSET,     /* [string, number] */
    Y_LENGTH,     /* [string, number] */
    Y_OF,         /* [how many, list], and offsets as for Y_FOUND. Undefined means all. */
    Y_PERCENT_OF, /* [how many, list] */
    Y_FOR,        /* [how many, what it goes over, body]; `value` is its first variable. */
    Y_LIST,
    Y_RANGE,

    Y_AND,
    Y_OR,
    Y_NOT,
    Y_DEFINED,
    Y_MATCHES, /* [text]; `value` is the regex. */

    Y_MODULE,
    Y_FIELD, /* [structure]; `value` is the name. */
    Y_ITEM,  /* [array or dictionary, index or key] */
    Y_CALL,  /* [function, arguments...]; `value` is libyara's name for their types. */
    Y_MODULE_REGEX,

    /* The rest are in operators.c. They are undefined if an operand is. */
    Y_NEGATE,
    Y_INVERT,
    Y_TO_REAL,
    Y_TEXT_LENGTH,
    Y_TO_INTEGER, /* [text, base]. This and all that follow have two operands. */
    Y_ADD,
    Y_SUBTRACT,
    Y_MULTIPLY,
    Y_DIVIDE,
    Y_REMAINDER,
    Y_BIT_AND,
    Y_BIT_OR,
    Y_BIT_XOR,
    Y_SHIFT_LEFT,
    Y_SHIFT_RIGHT,
    Y_EQUAL,
    Y_NOT_EQUAL,
    Y_LESS,
    Y_AT_MOST,
    Y_GREATER,
    Y_AT_LEAST,
    Y_CONTAINS,
    Y_STARTS_WITH,
    Y_ENDS_WITH,
    Y_CONTAINS_NOCASE,
    Y_STARTS_WITH_NOCASE,
    Y_ENDS_WITH_NOCASE,
    Y_EQUAL_NOCASE,
    Y_KINDS,
} expression_kind;

/* Its operands lie side by side, and before it. */
typedef struct {
    uint8_t kind;
    uint8_t type;
    uint16_t depth; /* With that of the rules that it refers to. */
    uint32_t first;
    uint32_t count;
    uint32_t length;
    int64_t value; /* A real number is stored as its bits. */
} yara_expression;

/* A string as one rule declares it. */
typedef struct {
    uint32_t name;
    uint32_t string;
    uint32_t is_private;
    uint32_t is_placed; /* The rule only ever asks for it `at` some offset... */
    int64_t offset;     /* ...which is always this one, or else this is -1. */
} yara_use;

typedef enum { LABEL_TAG, LABEL_TEXT, LABEL_INTEGER, LABEL_BOOLEAN } label_kind;

/* A tag, or an entry of `meta`. */
typedef struct {
    uint32_t kind;
    uint32_t key;
    int64_t value;
} yara_label;

enum {
    RULE_REPORTED = 1 << 0, /* It is not private, broken or left out. */
    RULE_PRIVATE = 1 << 1,
    RULE_GLOBAL = 1 << 2,
};

typedef struct {
    uint32_t flags;
    uint32_t name; /* 0 for a mistake outside any rule. */
    uint32_t description;
    uint32_t file; /* In `files`. `path` is another's if it was included. */
    uint32_t path;
    uint32_t line;
    uint32_t problem; /* Why it is broken, or 0. */
    uint32_t condition;
    uint32_t globals; /* The global rules of its namespace, as an expression, or 0. */
    uint32_t modules; /* One bit for each in `yara_modules`, with those of rules that it needs. */
    uint32_t first_use;
    uint32_t use_count;
    uint32_t first_label;
    uint32_t label_count;
} yara_rule;

/* A file that was included, or that would have been if it existed. */
typedef struct {
    uint64_t stamp;
    uint32_t path;
    uint32_t unused;
} yara_include;

/*
 * A rule is evaluated only if something wakes it. The causes are numbered: a file's first byte,
 * then any file at all, and then each string. Cause n wakes the rules from wake_firsts[n] to
 * wake_firsts[n + 1] in `woken_rules`.
 */
enum { WAKE_ALWAYS = 256, WAKE_FIRST_STRING };

/* Index 0 of the first two means "none". Modules and their regexes are offsets in `strings`. */
#define YARA_TABLES(X)              \
    X(regex_node, regex_nodes)      \
    X(yara_expression, expressions) \
    X(yara_string, yara_strings)    \
    X(yara_use, yara_uses)          \
    X(yara_label, yara_labels)      \
    X(yara_rule, yara_rules)        \
    X(uint32_t, yara_modules)       \
    X(uint32_t, module_regexes)     \
    X(uint32_t, wake_firsts)        \
    X(uint32_t, woken_rules)
