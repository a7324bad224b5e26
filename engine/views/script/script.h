/* One script on its way into the script view, as the files of this folder share it. */
#pragma once

#include "base/map.h"
#include "base/text.h"
#include "engine/content/cursor.h"

/* A longer script is normalised in pieces. */
enum { LONGEST_SCRIPT = 4 * 1024 * 1024 };

typedef enum {
    TOKEN_SIGN, /* One byte of punctuation. */
    TOKEN_NAME,
    TOKEN_PROPERTY, /* A name after a dot, which is never renamed. */
    TOKEN_KEYWORD,
    TOKEN_INTEGER,
    TOKEN_DECIMAL,
    TOKEN_STRING,       /* Its text has been decoded, and has no quotes. */
    TOKEN_FUNCTION,     /* The keyword. `start` is the number of its scope. */
    TOKEN_FUNCTION_END, /* The brace that ends a scope. */
    TOKEN_UNFOLDED,     /* It stands for other tokens: `start` and `length` count those. */
    TOKEN_DROPPED,
} token_kind;

typedef struct {
    uint32_t start; /* In the script's text. */
    uint32_t length : 24;
    uint8_t kind;
} token;

/* What a name would mean, if it came next. */
typedef enum {
    EXPECTING_USE,
    EXPECTING_VARIABLE, /* After `var`, or after a comma in its list. */
    EXPECTING_VALUE,    /* After a variable or a parameter. */
    EXPECTING_FUNCTION_NAME,
    EXPECTING_PARAMETER_LIST,
    EXPECTING_PARAMETER,
} expectation;

/* Scope 0 is the script's, and each function has one. */
typedef struct {
    uint32_t outer;
    uint32_t open_braces;
    uint32_t open_brackets;
    expectation expects;
} scope;

typedef struct {
    findings *report;
    buffer text; /* The source, and then what packers unfold. Strings are decoded where they lie. */
    size_t longest_text;
    VECTOR(token) tokens;
    VECTOR(token) postponed; /* Unfolded code that goes to the end. */
    VECTOR(scope) scopes;
    uint32_t current_scope;
    map numbers; /* Of the declared names, by name and scope. */
    uint32_t declarations;
} script;

static inline slice token_text(const script *s, token of)
{
    return (slice){(const char *)s->text.items + of.start, of.length};
}

static inline bool is_sign(const script *s, token candidate, char sign)
{
    return candidate.kind == TOKEN_SIGN && s->text.items[candidate.start] == (uint8_t)sign;
}

/* page.c: moves past the next script of a page, and gives its source with its end tag. */
bool take_script(cursor *in, cursor *source);

/* tokens.c: appends the tokens of a stretch of `text`. It and those below report any failure. */
bool cut_into_tokens(script *s, size_t start, size_t end);

/* Decodes %41 and %u0041 within a string. */
void unescape_string(script *s, token *string);

/* names.c: numbers the names that the tokens from `first` on declare. */
bool declare_names(script *s, size_t first);

/* False if neither that scope nor one around it declares the name. */
bool number_of_name(const script *s, uint32_t in_scope, slice name, uint32_t *number);

/* unfold.c: replaces unescape("..."), eval("...") and packers. Returns the new end of the tokens.
 */
size_t fold_unescapes(script *s);
bool unfold_code(script *s, size_t first, size_t end, unsigned depth);
