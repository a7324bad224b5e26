/* The limits of the signature language and of a search, and what happens at each. */
#pragma once

#include "base/basics.h"

/* A signature beyond one of these is refused when it is loaded. */
enum {
    NAME_MAX_LENGTH = 512,
    SIGNATURE_MAX_PATTERNS = 1024,
    PART_MAX_SPAN = 1 << 20, /* Bytes that a pattern may cover between two long gaps. */
    CHOICE_MAX_DEPTH = 8,    /* Of alternatives within alternatives. */
    CONDITION_MAX_DEPTH = 100,
    FILTER_MAX_PARENTS = 16,
    PATCH_MAX_SIDE = 1024,
};

/* A pattern as it is written may compile to several: a narrow and a wide form, or a guard. */
enum { SIGNATURE_MAX_COMPILED_PATTERNS = 3 * SIGNATURE_MAX_PATTERNS };

/* A gap beyond one of these is a long gap: it ends one part of its pattern and starts the next. */
enum {
    PART_MAX_GAP = 4096,
    PART_MAX_SLACK = 1023, /* A part's longest match minus its shortest. */
};

/* A scan that reaches one of these is incomplete. A unit of work takes about a nanosecond. */
enum {
    WORK_FOR_A_FILE = 500000000,
    WORK_FOR_A_BYTE = 128,
    OPEN_MATCHES_MAX = 1 << 21, /* Matches that have begun and await a later part, in total. */
    REGEX_MAX_SPAN = 8 << 20,   /* Bytes that one attempt to match may cover. */
    REGEX_MAX_STACK = 8 << 20,
};

/* A scan is incomplete if a picture is beyond one of these, and a signature is for pictures. */
enum {
    PICTURE_MAX_SIDE = 1000000,
    PICTURE_MAX_PIXELS = 100000000,
    PICTURE_MAX_COLUMNS = 8000000, /* Its width times the number of sizes that patches have. */
    /* In all its frames, counted as they are drawn and again as they are searched. */
    ANIMATION_MAX_PIXELS = 2000000000,
};

/* A YARA rule beyond one of these is skipped. */
enum {
    YARA_MAX_STRINGS = 10000,
    YARA_MAX_NESTING = 256, /* Of parentheses, in a condition or a string. */
    YARA_MAX_DEPTH = 2000,  /* Of a condition, with the rules that it refers to. */
    YARA_MAX_LOOPS = 4,     /* Within each other. Each has up to two variables. */
    YARA_MAX_ARGUMENTS = 16,
    YARA_MAX_MODULES = 32,
    YARA_MAX_INCLUDE_DEPTH = 16,
    YARA_MAX_REGEX_STATES = 1 << 18, /* With its repeats written out. */
};

/* As in libyara, a regex matches at most this far to each side of the bytes that led to it. */
enum { YARA_REGEX_REACH = 4096 };

/* A scan is incomplete if the outcome of a rule depends on matches beyond these. */
enum { YARA_MAX_MATCHES = 1000000, YARA_MAX_MATCHES_IN_ALL = 1 << 22 };
