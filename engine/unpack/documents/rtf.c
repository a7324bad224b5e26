/*
 * RTF carries objects and pictures as hex, in groups such as {\*\objdata 0105...}. Word takes any
 * hex digit until the group ends, and passes over control words, spaces and other letters:
 *
 *     {\objdata 01\par 0{\*\x 99}5 \bin2 ab}    gives 01 05 and the two bytes "ab"
 *
 * Whether it takes the digits of an inner group without "\*" depends on which group that is. So if
 * there are any, both readings are scanned.
 */
#include <stdio.h>

#include "engine/unpack/decode.h"
#include "engine/unpack/office/office.h"

enum { NO_DIGIT = -1, LONGEST_WORD = 15 };

typedef struct {
    char name[LONGEST_WORD + 1]; /* A control symbol, such as \*, is a name of one character. */
    cursor binary;               /* The bytes of a \binN. */
} control;

/* `in` is just after the backslash. */
static control take_control(cursor *in)
{
    control word = {.binary = cursor_at(*in, 0, 0)};
    if (!ascii_is_letter(peek_byte(in))) {
        word.name[0] = (char)take_byte(in);
        return word;
    }
    for (size_t length = 0; ascii_is_letter(peek_byte(in)); length++) {
        char letter = (char)take_byte(in);
        if (length < LONGEST_WORD)
            word.name[length] = letter;
    }
    bool is_negative = take_if(in, BYTES("-"));
    uint32_t number = 0;
    while (ascii_is_digit(peek_byte(in)))
        number = 10 * number + take_byte(in) - '0';
    take_if(in, BYTES(" "));
    if (!is_negative && strcmp(word.name, "bin") == 0)
        word.binary = take_cursor(in, MIN(number, cursor_left(in)));
    return word;
}

typedef struct {
    member *into;
    bool skips_inner_groups;
    bool has_inner_digits;
    int half_byte;
    uint64_t depth;         /* Within the data's own group. */
    uint64_t skipped_depth; /* That of the group which is being passed over, or 0. */
} hex_reader;

static void read_control(hex_reader *r, cursor *in)
{
    control word = take_control(in);
    if (r->skipped_depth)
        return;
    if (word.name[0] == '*')
        r->skipped_depth = r->depth;
    /* A character in hex, such as \'41, gives no data, and makes Word forget half a byte. */
    if (word.name[0] == '\'') {
        cursor_skip(in, MIN(cursor_left(in), 2));
        r->half_byte = NO_DIGIT;
    }
    member_copy(r->into, word.binary);
}

/* Takes the text up to the next brace or backslash. */
static void read_digits(hex_reader *r, cursor *in)
{
    slice text = cursor_peek_some(in, 4 * KIB);
    size_t length = 0;
    for (; length < text.length; length++) {
        char c = text.text[length];
        int digit = hex_value(c);
        if (digit == NO_DIGIT && (c == '\\' || c == '{' || c == '}'))
            break;
        if (digit == NO_DIGIT || r->skipped_depth)
            continue;
        r->has_inner_digits |= r->depth > 0;
        if (r->half_byte != NO_DIGIT)
            member_put(r->into, (uint8_t)(r->half_byte << 4 | digit));
        r->half_byte = r->half_byte == NO_DIGIT ? digit : NO_DIGIT;
    }
    cursor_skip(in, length);
}

static void read_group(hex_reader *r, cursor *in)
{
    while (peek_byte(in) >= 0 && !r->into->is_cut_short) {
        if (take_if(in, BYTES("\\"))) {
            read_control(r, in);
        } else if (take_if(in, BYTES("{"))) {
            r->depth++;
            if (r->skips_inner_groups && !r->skipped_depth)
                r->skipped_depth = r->depth;
        } else if (take_if(in, BYTES("}"))) {
            if (r->depth == 0)
                return;
            if (r->depth-- == r->skipped_depth)
                r->skipped_depth = 0;
        } else {
            read_digits(r, in);
        }
    }
}

/* An object has a header in the form of OLE 1, which names its class, and then that class's data.
 */
static bool unpack_object(unpacker *u, cursor object, const ancestor *self)
{
    enum { IS_EMBEDDED = 2, LONGEST_CLASS = 64 };
    char class[LONGEST_CLASS];
    cursor in = cursor_from(object, sizeof(uint32_t));
    bool is_embedded = take_le32(&in) == IS_EMBEDDED;
    cursor class_name = take_cursor(&in, take_le32(&in));
    take_c_string(&class_name, class, sizeof class);
    cursor_skip(&in, take_le32(&in)); /* Its topic and item. */
    cursor_skip(&in, take_le32(&in));
    uint32_t size = take_le32(&in);
    if (in.has_failed || !is_embedded)
        return false;
    cursor data = take_cursor(&in, size);

    if (strcasecmp(class, "Package") == 0 && unpack_package(u, object, data, self))
        return true;
    scan_wrapped(u, object, data, "(data)", self);
    return true;
}

typedef struct {
    unpacker *into;
    const ancestor *self;
    uint64_t budget;
} document;

/* False if no further group is worth trying. */
static bool scan_reading(document *d, hex_reader *r, cursor in, const char *word)
{
    char name[48];
    snprintf(name, sizeof name, "%s at %lu", word, in.at);
    member m;
    if (!member_open(d->into, &m, name))
        return false;
    uint64_t start = in.at;
    r->into = &m;
    read_group(r, &in);
    r->into = NULL;
    if (unpack_object(d->into, member_read(&m), d->self))
        member_drop(&m);
    else
        member_close(&m, d->self);
    return pay_for_reading(d->into, &d->budget, in.at - start);
}

static bool scan_group(document *d, cursor in, const char *word)
{
    hex_reader first = {.half_byte = NO_DIGIT};
    hex_reader second = {.half_byte = NO_DIGIT, .skips_inner_groups = true};
    if (!scan_reading(d, &first, in, word))
        return false;
    return !first.has_inner_digits || scan_reading(d, &second, in, word);
}

/* A shape's property is mostly a number or a name. One in hex starts with two counts: "4;8;". */
static bool enter_binary_property(cursor *in)
{
    for (int count = 0; count < 2; count++) {
        while (ascii_is_digit(peek_byte(in)))
            cursor_skip(in, 1);
        if (!take_if(in, BYTES(";")))
            return false;
    }
    return ascii_is_alnum(peek_byte(in));
}

/* It stays text too, since a browser would overlook the first few bytes. */
static probe_answer probe(const candidate *file)
{
    return maybe_if(has_magic(file, 0, BYTES("{\\rt")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const char data_words[] =
        "objdata pict datastore themedata colorschememapp fontfile datafield svb";
    document d = {file->into, self, overlap_budget(file->bytes.end)};
    for (cursor in = file->bytes; cursor_find(&in, "\\");) {
        cursor_skip(&in, 1);
        control word = take_control(&in);
        bool has_data = list_has_word(data_words, slice_of(word.name));
        if (strcmp(word.name, "sv") == 0)
            has_data = enter_binary_property(&in);
        if (has_data && !scan_group(&d, in, word.name))
            return;
    }
}

const format rtf_format = {"rtf", "RTF", probe, unpack, "RTF: objects, packages and pictures"};
