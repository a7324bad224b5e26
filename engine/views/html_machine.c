#include "engine/views/html_machine.h"

#include <stdio.h>

#include "engine/content/html_entities.h"

/* The only names that make a difference: four of tags, and two of attributes. */
enum { WORD_OTHER, WORD_A, WORD_IMG, WORD_SCRIPT, WORD_STYLE, WORD_HREF, WORD_SRC };
static const char words[][8] = {"?", "a", "img", "script", "style", "href", "src"};
static const html_name other_name = {WORD_OTHER, 1};

static void name_add(html_name *name, uint8_t first_word, uint8_t last_word, uint8_t byte)
{
    for (uint8_t word = first_word; word <= last_word; word++) {
        if (memcmp(words[word], words[name->word], name->length) == 0 &&
            (uint8_t)words[word][name->length] == byte) {
            *name = (html_name){word, (uint8_t)(name->length + 1)};
            return;
        }
    }
    *name = other_name;
}

static void name_end(html_name *name)
{
    if (words[name->word][name->length])
        *name = other_name;
}

/* In the text-only view. */
static bool shows_value(const html_state *s)
{
    return (s->tag.word == WORD_A && s->attribute.word == WORD_HREF) ||
           (s->tag.word == WORD_IMG && s->attribute.word == WORD_SRC);
}

static void put_markup(html_machine *m, uint8_t byte)
{
    if (!m->text_only)
        *m->out++ = byte;
}

static void put_plain(html_machine *m, uint8_t byte)
{
    if (!m->text_only || (byte == ' ' && m->now.ends_in_space))
        return;
    *m->out++ = byte;
    m->now.ends_in_space = byte == ' ';
}

static void pay_space(html_machine *m)
{
    if (m->now.owes_space)
        put_markup(m, ' ');
    m->now.owes_space = false;
}

static void begin_entity(html_machine *m)
{
    m->after_entity = m->now.place;
    m->now.place = IN_ENTITY;
    m->entity_length = 0;
    if (m->after_entity == IN_TEXT)
        put_plain(m, ' ');
}

static void put_decoded(html_machine *m, uint32_t code_point)
{
    char escaped[16];
    if (code_point > 0xFF) {
        snprintf(escaped, sizeof escaped, "&#x%04x;", code_point & 0xFFFF);
        for (const char *c = escaped; *c; c++)
            put_markup(m, (uint8_t)*c);
        return;
    }
    put_markup(m, ascii_lower((uint8_t)code_point));
    if (m->after_entity == IN_VALUE && shows_value(&m->now))
        put_plain(m, (uint8_t)code_point);
}

/* Returns whether the byte was part of the entity. */
static bool end_entity(html_machine *m, uint8_t byte)
{
    slice name = {m->entity, m->entity_length};
    uint32_t code_point;
    m->now.place = m->after_entity;
    if (decode_html_entity(name, byte == ';', m->now.place == IN_TEXT, &code_point)) {
        put_decoded(m, code_point);
        return byte == ';';
    }
    put_decoded(m, '&');
    for (size_t i = 0; i < name.length; i++)
        put_decoded(m, (uint8_t)name.text[i]);
    if (byte == ';')
        put_decoded(m, ';');
    return byte == ';';
}

static bool step_entity(html_machine *m, uint8_t byte)
{
    slice name = {m->entity, m->entity_length};
    if (name.length == sizeof m->entity || !continues_html_entity(name, byte))
        return end_entity(m, byte);
    /* Any number of leading zeros changes nothing, and must not fill the name. */
    bool is_padding =
        byte == '0' && (slice_is(name, "#0") || slice_is(name, "#x0") || slice_is(name, "#X0"));
    if (!is_padding)
        m->entity[m->entity_length++] = (char)byte;
    return true;
}

static void step_text(html_machine *m, uint8_t byte)
{
    if (ascii_is_space(byte)) {
        m->now.owes_space = m->now.has_text;
        put_plain(m, ' ');
        return;
    }
    pay_space(m);
    m->now.has_text = byte != '<';
    if (byte == '<') {
        put_plain(m, ' ');
        m->now.place = AFTER_BRACKET;
    } else if (byte == '&') {
        begin_entity(m);
    } else {
        put_markup(m, ascii_lower(byte));
        put_plain(m, ascii_lower(byte));
    }
}

static void close_tag(html_machine *m)
{
    put_markup(m, '>');
    name_end(&m->now.tag);
    bool has_code = m->now.tag.word == WORD_SCRIPT || m->now.tag.word == WORD_STYLE;
    m->now = (html_state){has_code ? IN_CODE : IN_TEXT, .ends_in_space = m->now.ends_in_space,
                          .tag = has_code ? m->now.tag : (html_name){0}};
}

static uint8_t in_one_case_and_quote(uint8_t byte)
{
    return byte == '\'' ? '"' : ascii_lower(byte);
}

static bool step_code(html_machine *m, uint8_t byte)
{
    const char *code_end = m->now.tag.word == WORD_SCRIPT ? "</script" : "</style";
    uint8_t *seen = &m->now.code_end_seen;
    if (!code_end[*seen] && (byte == '>' || ascii_is_space(byte))) {
        *seen = 0;
        m->now.tag = other_name;
        m->now.place = IN_TAG_NAME;
        return false;
    }
    if (ascii_is_space(byte))
        return true;
    byte = in_one_case_and_quote(byte);
    put_markup(m, byte);
    *seen = byte == (uint8_t)code_end[*seen] ? *seen + 1 : byte == '<';
    return true;
}

static void begin_value(html_machine *m, uint8_t quote)
{
    m->now.place = IN_VALUE;
    m->now.quote = quote;
    if (quote)
        put_markup(m, '"');
}

/* After its first space or ">", a quoted value goes on as an unquoted one. */
static bool step_value(html_machine *m, uint8_t byte)
{
    if (ascii_is_space(byte) && (m->now.quote || m->now.owes_space)) {
        m->now.quote = 0;
        m->now.owes_space = true;
        put_plain(m, ' ');
        return true;
    }
    pay_space(m);
    if (m->now.quote ? byte == m->now.quote : byte == '>' || ascii_is_space(byte)) {
        if (m->now.quote)
            put_markup(m, '"');
        put_plain(m, ' ');
        bool was_quoted = m->now.quote != 0;
        m->now.place = BEFORE_ATTRIBUTE;
        m->now.quote = 0;
        return was_quoted;
    }
    if (byte == '&') {
        begin_entity(m);
        return true;
    }
    if (byte == '>')
        m->now.quote = 0;
    put_markup(m, in_one_case_and_quote(byte));
    if (shows_value(&m->now) && in_one_case_and_quote(byte) != '"')
        put_plain(m, byte);
    return true;
}

/* Between "<" and ">", but outside a value. */
static bool step_tag(html_machine *m, uint8_t byte)
{
    if (byte == '>') {
        close_tag(m);
    } else if (ascii_is_space(byte)) {
        name_end(m->now.place == IN_TAG_NAME ? &m->now.tag : &m->now.attribute);
        if (m->now.place == IN_ATTRIBUTE || m->now.place == IN_TAG_NAME)
            m->now.place = m->now.place == IN_ATTRIBUTE ? AFTER_ATTRIBUTE : BEFORE_ATTRIBUTE;
    } else if (m->now.place == BEFORE_VALUE) {
        begin_value(m, byte == '"' || byte == '\'' ? byte : 0);
        return m->now.quote != 0;
    } else if (byte == '=' && m->now.place != IN_TAG_NAME) {
        put_markup(m, '=');
        name_end(&m->now.attribute);
        m->now.place = BEFORE_VALUE;
    } else {
        if (m->now.place == BEFORE_ATTRIBUTE || m->now.place == AFTER_ATTRIBUTE) {
            put_markup(m, ' ');
            m->now.attribute = (html_name){0};
            m->now.place = IN_ATTRIBUTE;
        }
        put_markup(m, ascii_lower(byte));
        if (m->now.place == IN_TAG_NAME)
            name_add(&m->now.tag, WORD_A, WORD_STYLE, ascii_lower(byte));
        else if (m->now.tag.word == WORD_A || m->now.tag.word == WORD_IMG)
            name_add(&m->now.attribute, WORD_HREF, WORD_SRC, ascii_lower(byte));
    }
    return true;
}

static bool step_bracket(html_machine *m, uint8_t byte)
{
    if (ascii_is_space(byte))
        return true;
    m->now.place = byte == '!' ? IN_COMMENT : IN_TAG_NAME;
    if (byte != '!')
        put_markup(m, '<');
    return byte == '!';
}

/* Returns false if the byte must be offered again, to the new state. */
static bool step(html_machine *m, uint8_t byte)
{
    switch (m->now.place) {
    case IN_TEXT:
        step_text(m, byte);
        return true;
    case IN_CODE:
        return step_code(m, byte);
    case IN_COMMENT:
        m->now.place = byte == '>' ? IN_TEXT : IN_COMMENT;
        return true;
    case AFTER_BRACKET:
        return step_bracket(m, byte);
    case IN_VALUE:
        return step_value(m, byte);
    case IN_ENTITY:
        return step_entity(m, byte);
    default:
        return step_tag(m, byte);
    }
}

void html_step(html_machine *m, uint8_t byte)
{
    for (bool is_taken = byte == 0; !is_taken;)
        is_taken = step(m, byte);
}
