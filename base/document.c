#include "base/document.h"

#include <yaml.h>

typedef struct {
    yaml_parser_t parser;
    yaml_event_t event;
    const buffer *text;
    size_t byte_offset; /* libyaml counts characters; these two are one position in both units. */
    size_t character_index;
    document_node *root;
    document_item_fn *on_item;
    void *user;
    problem *why;
} reader;

static bool fail_at_mark(reader *in, yaml_mark_t mark, const char *message)
{
    in->why->line = (unsigned)mark.line + 1;
    in->why->column = (unsigned)mark.column + 1;
    return FAIL(in->why, "%s", message);
}

/* libyaml gives only a byte offset for these. */
static bool fail_on_encoding(reader *in)
{
    const uint8_t *bytes = in->text->items;
    size_t at = 0;
    in->why->line = in->why->column = 1;
    for (uint32_t code_point; at < MIN(in->parser.problem_offset, in->text->count);) {
        size_t length = utf8_decode(bytes + at, in->text->count - at, &code_point);
        if (length == 0)
            break;
        if (code_point == '\n') {
            in->why->line++;
            in->why->column = 1;
        } else {
            in->why->column++;
        }
        at += length;
    }
    if (bytes[at] < 0x80)
        return FAIL(in->why, "control character 0x%02X is not allowed in YAML", bytes[at]);
    return FAIL(in->why,
                "byte 0x%02X is not UTF-8 text (is the file Latin-1 or Windows-1252?); "
                "save the file as UTF-8, and write raw bytes of a pattern in hex",
                bytes[at]);
}

static bool advance(reader *in)
{
    yaml_event_delete(&in->event);
    if (yaml_parser_parse(&in->parser, &in->event))
        return true;
    if (in->parser.error == YAML_MEMORY_ERROR)
        return FAIL(in->why, "out of memory");
    if (in->parser.error == YAML_READER_ERROR)
        return fail_on_encoding(in);
    fail_at_mark(in, in->parser.problem_mark, "");
    const char *context = in->parser.context ? in->parser.context : "in this file";
    const char *hint = "";
    if (strstr(context, "double-quoted") || strstr(in->parser.problem, "escape"))
        hint = "; inside 'single quotes' a backslash is an ordinary character";
    else if (strstr(in->parser.problem, "cannot start any token"))
        hint = "; indent with spaces, not tabs, and quote a value that starts with @, % or `";
    else if (strstr(context, "alias") || strstr(in->parser.problem, "mapping values"))
        hint = "; check the indentation, and quote a value that starts with * or holds \": \"";
    return FAIL(in->why, "not valid YAML: %s %s%s", in->parser.problem, context, hint);
}

/* The text at a position that libyaml gave. Positions must be asked for in order. */
static const char *text_at(reader *in, yaml_mark_t mark)
{
    const uint8_t *bytes = in->text->items;
    for (; in->character_index < mark.index && bytes[in->byte_offset]; in->character_index++) {
        do
            in->byte_offset++;
        while ((bytes[in->byte_offset] & 0xC0) == 0x80);
    }
    return (const char *)bytes + in->byte_offset;
}

/* Notes the two ways in which YAML quietly changes what people think they wrote. */
static void note_surprises(reader *in, document_node *scalar)
{
    const char *start = text_at(in, in->event.start_mark);
    const char *end = text_at(in, in->event.end_mark);
    yaml_scalar_style_t style = in->event.data.scalar.style;
    scalar->unquoted = style == YAML_PLAIN_SCALAR_STYLE;
    scalar->cut_by_comment = scalar->unquoted && end[strspn(end, " \t")] == '#';
    if (style != YAML_DOUBLE_QUOTED_SCALAR_STYLE)
        return;
    for (const char *at = start; at < end; at++) {
        if (*at != '\\')
            continue;
        at++;
        if (*at == 'x' && hex_value(at[1]) >= 8)
            scalar->has_high_escape = true;
    }
}

static document_node *new_node(reader *in, node_shape shape, size_t extra)
{
    document_node *node = calloc(1, sizeof *node + extra + 1);
    if (!node) {
        problem_describe(in->why, "out of memory");
        return NULL;
    }
    node->shape = shape;
    node->line = (unsigned)in->event.start_mark.line + 1;
    node->column = (unsigned)in->event.start_mark.column + 1;
    node->value = (slice){(char *)(node + 1), extra};
    return node;
}

static document_node *refuse_node(reader *in, const char *reason)
{
    fail_at_mark(in, in->event.start_mark, reason);
    return NULL;
}

static document_node *new_scalar(reader *in)
{
    const yaml_event_t *event = &in->event;
    if (event->data.scalar.tag || event->data.scalar.anchor)
        return refuse_node(
            in, "tags and anchors are not supported; quote a value that starts with ! or &");
    document_node *node = new_node(in, NODE_SCALAR, event->data.scalar.length);
    if (!node)
        return NULL;
    memcpy(node + 1, event->data.scalar.value, event->data.scalar.length);
    note_surprises(in, node);
    return node;
}

/* Makes the node that the current event opens. */
static document_node *open_node(reader *in, unsigned depth)
{
    if (depth > DOCUMENT_MAX_DEPTH)
        return refuse_node(in, "nesting is too deep");
    switch (in->event.type) {
    case YAML_SEQUENCE_START_EVENT:
        return new_node(in, NODE_SEQUENCE, 0);
    case YAML_MAPPING_START_EVENT:
        return new_node(in, NODE_MAPPING, 0);
    case YAML_SCALAR_EVENT:
        return new_scalar(in);
    default:
        return refuse_node(in, "aliases are not supported; quote a value that starts with *");
    }
}

static bool check_key(reader *in, const document_node *mapping, const document_node *key)
{
    if (key->shape != NODE_SCALAR || strlen(key->value.text) != key->value.length)
        return FAIL_AT(key, in->why, "a key must be plain text");
    if (mapping->count == DOCUMENT_MAX_KEYS)
        return FAIL_AT(key, in->why, "more than %d keys in one mapping", DOCUMENT_MAX_KEYS);
    const document_node *earlier = document_get(mapping, key->value.text);
    if (earlier)
        return FAIL_AT(key, in->why, "duplicate key \"%.*s\" (first on line %u)",
                       SLICE_ARGS(key->value), earlier->key->line);
    return true;
}

/* Makes the next child of `parent`, with its key if it has one. */
static document_node *open_child(reader *in, const document_node *parent, unsigned depth)
{
    if (parent->shape == NODE_SEQUENCE)
        return open_node(in, depth);
    document_node *key = open_node(in, depth);
    if (!key)
        return NULL;
    document_node *child = NULL;
    if (check_key(in, parent, key) && advance(in))
        child = open_node(in, depth);
    if (child)
        child->key = key;
    else
        document_free(key);
    return child;
}

static bool read_children(reader *in, document_node *parent, unsigned depth)
{
    if (parent->shape == NODE_SCALAR)
        return true;
    bool streamed = in->on_item && depth == 1 && parent->shape == NODE_SEQUENCE;
    for (document_node **link = &parent->first; advance(in); parent->count++) {
        if (in->event.type == YAML_SEQUENCE_END_EVENT || in->event.type == YAML_MAPPING_END_EVENT)
            return true;
        document_node *child = *link = open_child(in, parent, depth + 1);
        if (!child || !read_children(in, child, depth + 1))
            return false;
        if (!streamed) {
            link = &child->next;
            continue;
        }
        if (!in->on_item(in->user, in->root, parent->key, child))
            return false;
        document_free(child);
        *link = NULL;
    }
    return false;
}

/* Moves on by two events. */
static bool advance_twice(reader *in)
{
    if (!advance(in))
        return false;
    return advance(in);
}

static bool read_stream(reader *in)
{
    if (!advance_twice(in)) /* The first event only starts the stream. */
        return false;
    if (in->event.type == YAML_STREAM_END_EVENT) {
        in->root = new_node(in, NODE_MAPPING, 0);
        return in->root != NULL;
    }
    if (!advance(in))
        return false;
    in->root = open_node(in, 0);
    if (!in->root)
        return false;
    if (in->root->shape != NODE_MAPPING && !document_is_blank(in->root))
        return FAIL_AT(in->root, in->why, "the file must be a mapping of \"key: value\" lines");
    if (!read_children(in, in->root, 0))
        return false;
    in->root->shape = NODE_MAPPING; /* A blank document counts as an empty mapping. */
    if (!advance_twice(in))         /* The first event only ends the document. */
        return false;
    if (in->event.type != YAML_STREAM_END_EVENT)
        return fail_at_mark(in, in->event.start_mark,
                            "a second YAML document; give it its own file");
    return true;
}

document_node *document_parse(buffer *text, document_item_fn *on_item, void *user, problem *why)
{
    reader in = {.text = text, .on_item = on_item, .user = user, .why = why};
    const char *failure = text_to_utf8(text);
    if (failure) {
        problem_describe(why, "%s", failure);
        return NULL;
    }
    if (!yaml_parser_initialize(&in.parser)) {
        problem_describe(why, "out of memory");
        return NULL;
    }
    yaml_parser_set_encoding(&in.parser, YAML_UTF8_ENCODING);
    yaml_parser_set_input_string(&in.parser, text->items, text->count);
    if (!read_stream(&in)) {
        document_free(in.root);
        in.root = NULL;
    }
    yaml_event_delete(&in.event);
    yaml_parser_delete(&in.parser);
    return in.root;
}

void document_free(document_node *node)
{
    while (node) {
        document_node *next = node->next;
        document_free(node->key);
        document_free(node->first);
        free(node);
        node = next;
    }
}

const document_node *document_get(const document_node *mapping, const char *key)
{
    EACH_CHILD (child, mapping) {
        if (child->key && slice_is(child->key->value, key))
            return child;
    }
    return NULL;
}

bool document_is_blank(const document_node *node)
{
    return node->shape == NODE_SCALAR && node->unquoted && node->value.length == 0;
}

void document_locate(const document_node *node, problem *why)
{
    why->line = node->line;
    why->column = node->column;
}

const document_node *document_first_item(const document_node *node)
{
    if (!node || document_is_blank(node))
        return NULL;
    return node->shape == NODE_SEQUENCE ? node->first : node;
}

const document_node *document_next_item(const document_node *node, const document_node *item)
{
    return item == node ? NULL : item->next;
}

static const char *name_in_messages(const document_node *node)
{
    return node->key ? node->key->value.text : "this item";
}

static bool fail_on_word(const document_node *word, const char *what, const char *const *known,
                         problem *why)
{
    const char *meant = closest_word(word->value, known);
    if (meant)
        return FAIL_AT(word, why, "unknown %s \"%.*s\"; did you mean \"%s\"?", what,
                       SLICE_ARGS(word->value), meant);
    buffer choices = {0};
    for (; *known; known++)
        buffer_printf(&choices, "%s%s", choices.count ? ", " : "", *known);
    (void)FAIL_AT(word, why, "unknown %s \"%.*s\"; expected one of: %s", what,
                  SLICE_ARGS(word->value), buffer_text(&choices));
    VECTOR_FREE(&choices);
    return false;
}

static bool is_among(slice word, const char *const *words)
{
    for (; *words; words++) {
        if (slice_is(word, *words))
            return true;
    }
    return false;
}

bool expect_mapping(const document_node *node, const char *const *known_keys, problem *why)
{
    if (node->shape != NODE_MAPPING)
        return FAIL_AT(node, why, "%s must be a mapping of \"key: value\" pairs",
                       name_in_messages(node));
    if (!known_keys)
        return true;
    EACH_CHILD (child, node) {
        if (!is_among(child->key->value, known_keys))
            return fail_on_word(child->key, "key", known_keys, why);
    }
    return true;
}

bool expect_bytes(const document_node *node, slice *value, problem *why)
{
    if (node->shape != NODE_SCALAR)
        return FAIL_AT(node, why, "%s must be a single value; quote one that starts with %s",
                       name_in_messages(node), node->shape == NODE_MAPPING ? "{" : "[");
    if (node->value.length == 0)
        return FAIL_AT(node, why, "%s is empty%s", name_in_messages(node),
                       node->cut_by_comment ? "; quote a value that starts with #" : "");
    *value = node->value;
    return true;
}

bool expect_text(const document_node *node, const char **value, problem *why)
{
    slice bytes;
    if (!expect_bytes(node, &bytes, why))
        return false;
    *value = bytes.text;
    if (strlen(bytes.text) != bytes.length)
        return FAIL_AT(node, why, "%s holds a NUL", name_in_messages(node));
    return true;
}

bool expect_boolean(const document_node *node, bool *value, problem *why)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (strcasecmp(node->value.text, words[i]) == 0) {
            *value = i % 2;
            return true;
        }
    }
    return FAIL_AT(node, why, "%s must be true or false", name_in_messages(node));
}

bool expect_number(const document_node *node, uint64_t least, uint64_t most, uint64_t *value,
                   problem *why)
{
    slice text = node->value;
    bool is_number = take_size(&text, value) && text.length == 0;
    if (is_number && *value >= least && *value <= most)
        return true;
    return FAIL_AT(node, why, "%s must be a whole number from %lu to %lu", name_in_messages(node),
                   least, most);
}

bool expect_choice(const document_node *node, const char *const *choices, unsigned *index,
                   problem *why)
{
    const char *word;
    if (!expect_text(node, &word, why))
        return false;
    for (*index = 0; choices[*index]; ++*index) {
        if (strcasecmp(word, choices[*index]) == 0)
            return true;
    }
    return fail_on_word(node, node->key ? name_in_messages(node) : "value", choices, why);
}

bool expect_version(const document_node *root, unsigned newest, problem *why)
{
    const document_node *node = document_get(root, "version");
    if (!node)
        return true;
    uint64_t version;
    if (slice_to_number(node->value, &version) && version >= 1 && version <= newest)
        return true;
    return FAIL_AT(node, why, "version \"%.*s\" is not supported; this sigsift reads version %u",
                   SLICE_ARGS(node->value), newest);
}

static bool take_hex_number(slice *text, uint64_t *value)
{
    size_t digits = 0;
    for (*value = 0; digits < text->length && hex_value(text->text[digits]) >= 0; digits++)
        *value = *value << 4 | (unsigned)hex_value(text->text[digits]);
    *text = slice_from(*text, digits);
    return digits >= 1 && digits <= 2 * sizeof *value;
}

/* Removes what may follow the letter of a unit, as in KiB, KB or kb. */
static void skip_unit_ending(slice *text)
{
    static const char *const endings[] = {"iB", "B", "b"};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        if (slice_take(text, endings[i]))
            return;
    }
}

bool take_size(slice *text, uint64_t *bytes)
{
    static const char units[] = "kmgt";
    if (slice_take(text, "0x") || slice_take(text, "0X"))
        return take_hex_number(text, bytes);
    if (!slice_take_number(text, bytes))
        return false;
    slice rest = *text;
    slice_take(&rest, " ");
    if (rest.length == 0)
        return true;
    const char *unit = memchr(units, ascii_lower((uint8_t)*rest.text), strlen(units));
    if (!unit)
        return true;
    *text = slice_from(rest, 1);
    skip_unit_ending(text);
    uint64_t multiplier = (uint64_t)1 << (10 * (unit - units + 1));
    return !__builtin_mul_overflow(*bytes, multiplier, bytes);
}
