/*
 * A byte-at-a-time state machine that writes either HTML view. It is no browser: signatures were
 * written against ClamAV's output, so it keeps that output's oddities, such as a comment ending
 * at its first ">".
 */
#include <stdio.h>

#include "engine/content/html_entities.h"
#include "engine/content/views.h"

typedef enum {
    IN_TEXT,
    AFTER_BRACKET,
    IN_COMMENT,
    IN_TAG_NAME,
    BEFORE_ATTRIBUTE,
    IN_ATTRIBUTE,
    AFTER_ATTRIBUTE,
    BEFORE_VALUE,
    IN_VALUE,
    IN_CODE, /* A script or a style. */
    IN_ENTITY,
} html_state;

enum { LONGEST_NAME = 11 };

/* Long enough for every name that matters; a longer one is cut to one that does not. */
typedef struct {
    char text[16];
    size_t length;
} short_name;

typedef struct {
    spooled *into;
    bool text_only;
    uint8_t *out;
    html_state state;
    html_state after_entity;
    bool has_text; /* Since the last tag. */
    bool owes_space;
    bool ends_in_space; /* Of the text-only view. */
    bool shows_value;   /* In the text-only view. */

    uint8_t quote;
    short_name tag;
    short_name attribute;
    short_name entity;
    const char *code_end;
    size_t code_end_seen;
} html_view;

static void name_add(short_name *name, uint8_t byte)
{
    if (name->length < LONGEST_NAME)
        name->text[name->length++] = (char)byte;
}

static bool name_is(const short_name *name, const char *text)
{
    return name->length == strlen(text) && memcmp(name->text, text, name->length) == 0;
}

static void put_markup(html_view *v, uint8_t byte)
{
    if (!v->text_only)
        *v->out++ = byte;
}

static void put_plain(html_view *v, uint8_t byte)
{
    if (!v->text_only || (byte == ' ' && v->ends_in_space))
        return;
    *v->out++ = byte;
    v->ends_in_space = byte == ' ';
}

static void pay_space(html_view *v)
{
    if (v->owes_space)
        put_markup(v, ' ');
    v->owes_space = false;
}

static void begin_entity(html_view *v)
{
    v->after_entity = v->state;
    v->state = IN_ENTITY;
    v->entity.length = 0;
    if (v->after_entity == IN_TEXT)
        put_plain(v, ' ');
}

static void put_decoded(html_view *v, uint32_t code_point)
{
    char escaped[16];
    if (code_point > 0xFF) {
        snprintf(escaped, sizeof escaped, "&#x%04x;", code_point & 0xFFFF);
        for (const char *c = escaped; *c; c++)
            put_markup(v, (uint8_t)*c);
        return;
    }
    put_markup(v, ascii_lower((uint8_t)code_point));
    if (v->after_entity == IN_VALUE && v->shows_value)
        put_plain(v, (uint8_t)code_point);
}

/* Returns whether the byte was part of the entity. */
static bool end_entity(html_view *v, uint8_t byte)
{
    slice name = {v->entity.text, v->entity.length};
    uint32_t code_point;
    v->state = v->after_entity;
    if (decode_html_entity(name, byte == ';', v->state == IN_TEXT, &code_point)) {
        put_decoded(v, code_point);
        return byte == ';';
    }
    put_decoded(v, '&');
    for (size_t i = 0; i < name.length; i++)
        put_decoded(v, (uint8_t)name.text[i]);
    if (byte == ';')
        put_decoded(v, ';');
    return byte == ';';
}

static bool step_entity(html_view *v, uint8_t byte)
{
    short_name *name = &v->entity;
    if (name->length == LONGEST_NAME ||
        !continues_html_entity((slice){name->text, name->length}, byte))
        return end_entity(v, byte);
    /* Any number of leading zeros changes nothing, and must not fill the name. */
    bool is_padding =
        byte == '0' && (name_is(name, "#0") || name_is(name, "#x0") || name_is(name, "#X0"));
    if (!is_padding)
        name_add(name, byte);
    return true;
}

static void step_text(html_view *v, uint8_t byte)
{
    if (ascii_is_space(byte)) {
        v->owes_space = v->has_text;
        put_plain(v, ' ');
        return;
    }
    pay_space(v);
    v->has_text = byte != '<';
    if (byte == '<') {
        put_plain(v, ' ');
        v->state = AFTER_BRACKET;
    } else if (byte == '&') {
        begin_entity(v);
    } else {
        put_markup(v, ascii_lower(byte));
        put_plain(v, ascii_lower(byte));
    }
}

static void close_tag(html_view *v)
{
    put_markup(v, '>');
    v->code_end = name_is(&v->tag, "script")  ? "</script"
                  : name_is(&v->tag, "style") ? "</style"
                                              : NULL;
    v->code_end_seen = 0;
    v->state = v->code_end ? IN_CODE : IN_TEXT;
}

static uint8_t in_one_case_and_quote(uint8_t byte)
{
    return byte == '\'' ? '"' : ascii_lower(byte);
}

static void step_code(html_view *v, uint8_t byte)
{
    if (ascii_is_space(byte))
        return;
    byte = in_one_case_and_quote(byte);
    put_markup(v, byte);
    v->code_end_seen =
        byte == (uint8_t)v->code_end[v->code_end_seen] ? v->code_end_seen + 1 : byte == '<';
    if (!v->code_end[v->code_end_seen]) {
        v->tag = (short_name){"/", 1};
        v->state = IN_TAG_NAME;
    }
}

static void begin_value(html_view *v, uint8_t quote)
{
    v->state = IN_VALUE;
    v->quote = quote;

    v->shows_value = (name_is(&v->tag, "a") && name_is(&v->attribute, "href")) ||
                     (name_is(&v->tag, "img") && name_is(&v->attribute, "src"));
    if (quote)
        put_markup(v, '"');
}

/* After its first space or ">", a quoted value goes on as an unquoted one. */
static bool step_value(html_view *v, uint8_t byte)
{
    if (ascii_is_space(byte) && (v->quote || v->owes_space)) {
        v->quote = 0;
        v->owes_space = true;
        put_plain(v, ' ');
        return true;
    }
    pay_space(v);
    if (v->quote ? byte == v->quote : byte == '>' || ascii_is_space(byte)) {
        if (v->quote)
            put_markup(v, '"');
        put_plain(v, ' ');
        v->state = BEFORE_ATTRIBUTE;
        return v->quote != 0;
    }
    if (byte == '&') {
        begin_entity(v);
        return true;
    }
    if (byte == '>')
        v->quote = 0;
    put_markup(v, in_one_case_and_quote(byte));
    if (v->shows_value && in_one_case_and_quote(byte) != '"')
        put_plain(v, byte);
    return true;
}

/* Between "<" and ">", but outside a value. */
static bool step_tag(html_view *v, uint8_t byte)
{
    if (byte == '>') {
        close_tag(v);
    } else if (ascii_is_space(byte)) {
        if (v->state == IN_ATTRIBUTE || v->state == IN_TAG_NAME)
            v->state = v->state == IN_ATTRIBUTE ? AFTER_ATTRIBUTE : BEFORE_ATTRIBUTE;
    } else if (v->state == BEFORE_VALUE) {
        begin_value(v, byte == '"' || byte == '\'' ? byte : 0);
        return v->quote != 0;
    } else if (byte == '=' && v->state != IN_TAG_NAME) {
        put_markup(v, '=');
        v->state = BEFORE_VALUE;
    } else {
        if (v->state == BEFORE_ATTRIBUTE || v->state == AFTER_ATTRIBUTE) {
            put_markup(v, ' ');
            v->attribute.length = 0;
            v->state = IN_ATTRIBUTE;
        }
        put_markup(v, ascii_lower(byte));
        name_add(v->state == IN_TAG_NAME ? &v->tag : &v->attribute, ascii_lower(byte));
    }
    return true;
}

static bool step_bracket(html_view *v, uint8_t byte)
{
    if (ascii_is_space(byte))
        return true;
    v->state = byte == '!' ? IN_COMMENT : IN_TAG_NAME;
    v->tag.length = 0;
    if (byte != '!')
        put_markup(v, '<');
    return byte == '!';
}

/* Returns false if the byte must be offered again, to the new state. */
static bool step(html_view *v, uint8_t byte)
{
    switch (v->state) {
    case IN_TEXT:
        step_text(v, byte);
        return true;
    case IN_CODE:
        step_code(v, byte);
        return true;
    case IN_COMMENT:
        v->state = byte == '>' ? IN_TEXT : IN_COMMENT;
        return true;
    case AFTER_BRACKET:
        return step_bracket(v, byte);
    case IN_VALUE:
        return step_value(v, byte);
    case IN_ENTITY:
        return step_entity(v, byte);
    default:
        return step_tag(v, byte);
    }
}

/* Whether any of eight bytes may be white space, NUL or one of "&'<=>. The first such is exact. */
static uint64_t special_bytes(uint64_t word)
{
    const uint64_t ones = 0x0101010101010101U;
    uint64_t brackets = (word ^ '<' * ones) & ~(3 * ones);

    return (((word - '(' * ones) & ~word) | ((brackets - ones) & ~brackets)) & 0x80 * ones;
}

static uint64_t lower_eight(uint64_t word)
{
    const uint64_t ones = 0x0101010101010101U;
    uint64_t low = word & 0x7F * ones;
    uint64_t capitals =
        (low + (0x80 - 'A') * ones) & ~(low + (0x80 - 'Z' - 1) * ones) & ~word & 0x80 * ones;
    return word | capitals >> 2;
}

/*
 * Most bytes only lengthen a word, a name or a value, and are taken here eight at a time. step()
 * has just dealt with the first of the run. Returns how many more there were.
 */
static size_t take_run(html_view *v, const uint8_t *bytes, size_t size)
{
    bool is_name = v->state == IN_TAG_NAME || v->state == IN_ATTRIBUTE;
    bool is_value = v->state == IN_VALUE && !v->shows_value;
    if (v->owes_space || !(is_name || is_value || (v->state == IN_TEXT && v->has_text) ||
                           (v->state == IN_CODE && !v->code_end_seen)))
        return 0;
    uint8_t *out = v->out;
    size_t taken = 0;
    for (uint64_t special = 0; !special && taken + 8 <= size;) {
        uint64_t word = load64(bytes + taken);
        special = special_bytes(word);
        word = lower_eight(word);
        memcpy(out + taken, &word, sizeof word);
        taken += special ? (size_t)__builtin_ctzll(special) / 8 : 8;
    }
    short_name *name = v->state == IN_TAG_NAME ? &v->tag : &v->attribute;
    if (is_name && name->length < 8) {
        memcpy(name->text + name->length, out, 8);
        name->length += MIN(taken, 8);
    }
    if (!v->text_only || v->state == IN_TEXT)
        v->out = out + taken;
    v->ends_in_space &= !(taken && v->state == IN_TEXT);
    return taken;
}

__attribute__((flatten)) static bool normalise(void *user, const uint8_t *bytes, size_t size)
{
    /* A copy that the output cannot alias stays in registers. No entity grows twofold. */
    html_view v = *(html_view *)user;
    uint8_t *start = v.out = spool_reserve(v.into, 2 * size + 64);
    if (!start)
        return false;
    for (size_t i = 0; i < size;) {
        i += bytes[i] == 0 || step(&v, bytes[i]);
        i += take_run(&v, bytes + i, size - i);
    }
    *(html_view *)user = v;
    return spool_commit(v.into, (size_t)(v.out - start));
}

static bool make_view(const blob *from, spooled *into, buffer *room, bool text_only)
{
    html_view view = {.into = into, .text_only = text_only};
    return blob_each_chunk(from, 0, from->size, room, into->in->report, normalise, &view) &&
           (view.state != IN_ENTITY || normalise(&view, (const uint8_t *)" ", 1));
}

bool make_html_markup_view(const blob *from, spooled *into, buffer *room)
{
    return make_view(from, into, room, false);
}

bool make_html_text_view(const blob *from, spooled *into, buffer *room)
{
    return make_view(from, into, room, true);
}
