/* Cuts the text of YARA rules into tokens. It keeps no state, so a parser may go back or skip on.
 */
#pragma once

#include "base/text.h"

typedef enum {
    YT_END,
    YT_WORD, /* A name or a keyword. */
    YT_INTEGER,
    YT_REAL,
    YT_TEXT,
    YT_REGEX,
    YT_STRING, /* $a, $a*, #a, @a or !a, perhaps without the name. */
    YT_SIGN,
    YT_MISTAKE,
} yara_token_kind;

typedef struct {
    yara_token_kind kind;
    slice text; /* As it is written, with any quotes. */
    int64_t integer;
    double real;
    const char *mistake;
} yara_token;

/* The first token of `rest`. */
yara_token first_token(slice rest);

/* Passes over white space and comments, but not one that never ends. */
slice skip_blanks(slice rest);

/* Sets `into` to the bytes that a YT_TEXT stands for. False if memory ran out. */
bool decode_text(slice quoted, buffer *into);

bool is_keyword(slice word);
