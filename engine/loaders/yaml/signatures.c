#include "engine/loaders/yaml/signatures.h"

#include "engine/compile/conditions.h"
#include "engine/loaders/yaml/condition.h"
#include "engine/loaders/yaml/picture.h"
#include "engine/unpack/formats.h"
#include "engine/views/views.h"

#define DIGEST_KEYS \
    "md5", "sha1", "sha256", "section_md5", "section_sha1", "section_sha256", "imphash"
#define FILTER_KEYS "type", "view", "container", "entry_point", "sections", "encrypted"

enum { MISTAKES_WORTH_SHOWING = 20 };

static const char *const digest_keys[] = {DIGEST_KEYS, NULL};

typedef struct {
    builder *b;
    problem why;
    unsigned mistakes;
    VECTOR(named_pattern) patterns;
} loader;

static const document_node *first_of(const document_node *mapping, const char *const *keys,
                                     size_t *index)
{
    for (size_t i = 0; keys[i]; i++) {
        const document_node *value = document_get(mapping, keys[i]);
        if (!value)
            continue;
        if (index)
            *index = i;
        return value;
    }
    return NULL;
}

static bool forbid(loader *l, const document_node *mapping, const char *const *keys,
                   const char *because)
{
    const document_node *value = first_of(mapping, keys, NULL);
    if (value)
        return FAIL_AT(value->key, &l->why, "%s %s", value->key->value.text, because);
    return true;
}

/* An empty text leaves the bound as it is. */
static bool parse_bound(slice text, uint64_t *bound)
{
    if (text.length == 0)
        return true;
    return take_size(&text, bound) && text.length == 0;
}

/* 100, 100-200, 100- or -200. */
static bool parse_range(slice text, range *into)
{
    slice least;
    slice most;
    if (!slice_cut(text, '-', &least, &most))
        most = least;
    least = slice_trim(least);
    most = slice_trim(most);
    if (least.length == 0 && most.length == 0)
        return false;
    if (!parse_bound(least, &into->least) || !parse_bound(most, &into->most))
        return false;
    return into->least <= into->most;
}

static bool load_range(loader *l, const document_node *value, range *into)
{
    if (!value)
        return true;
    if (!parse_range(value->value, into))
        return FAIL_AT(value, &l->why, "%s must be a number or a range, such as 68, 1K-2M or -4096",
                       value->key->value.text);
    return true;
}

static bool load_types(loader *l, const document_node *types, uint32_t *kinds)
{
    static const char *const names[] = {"any",   "pe",   "elf",  "macho", "ole2", "pdf", "image",
                                        "flash", "java", "text", "html",  "mail", NULL};
    _Static_assert(COUNT_OF(names) - 1 == KIND_TEXT_VIEW, "one name for each kind of file");
    if (!types) {
        *kinds = RAW_KINDS;
        return true;
    }
    *kinds = 0;
    for (const document_node *item = document_first_item(types); item;
         item = document_next_item(types, item)) {
        unsigned kind;
        if (!expect_choice(item, names, &kind, &l->why))
            return false;
        *kinds |= kind == KIND_DATA ? RAW_KINDS : KIND_BIT(kind);
        if (kind == KIND_TEXT)
            *kinds |= KIND_BIT(KIND_HTML) | KIND_BIT(KIND_MAIL);
    }
    if (*kinds == 0)
        return FAIL_AT(types, &l->why, "type is empty");
    return true;
}

static bool load_container(loader *l, const document_node *value, const char **name)
{
    const char *names[3 + MOST_FORMATS + 1] = {PARENT_ANY, PARENT_NONE, "other"};
    for (size_t i = 0; format_at(i); i++)
        names[3 + i] = format_at(i)->name;
    unsigned chosen;
    if (!expect_choice(value, names, &chosen, &l->why))
        return false;
    *name = chosen == 0 ? NULL : names[chosen];
    return true;
}

static bool load_view(loader *l, const document_node *value, uint32_t *kinds)
{
    const char *names[1 + MOST_VIEWS + 1] = {"name"};
    uint32_t kinds_by_name[1 + MOST_VIEWS] = {KIND_BIT(KIND_NAME)};
    size_t count = 1;
    for (size_t i = 0; view_at(i); i++) {
        if (view_at(i)->can_be_named) {
            names[count] = view_at(i)->name;
            kinds_by_name[count++] = view_at(i)->kinds;
        }
    }
    unsigned chosen;
    if (!expect_choice(value, names, &chosen, &l->why))
        return false;
    *kinds = kinds_by_name[chosen];
    return true;
}

static bool load_encryption(loader *l, const document_node *value, signature_draft *draft)
{
    bool is_encrypted;
    if (draft->kinds != KIND_BIT(KIND_NAME))
        return FAIL_AT(value->key, &l->why, "encrypted goes only with view: name");
    if (!expect_boolean(value, &is_encrypted, &l->why))
        return false;
    draft->only.encryption = (range){is_encrypted, is_encrypted};
    return true;
}

static bool load_filter(loader *l, const document_node *item, signature_draft *draft)
{
    const document_node *view_name = document_get(item, "view");
    const document_node *container = document_get(item, "container");
    if (!load_types(l, document_get(item, "type"), &draft->kinds))
        return false;
    if (view_name) {
        if (!load_view(l, view_name, &draft->kinds))
            return false;
        if (!forbid(l, item, (const char *[]){"type", NULL},
                    "does not go with view, which implies it"))
            return false;
    }
    const document_node *encrypted = document_get(item, "encrypted");
    if (encrypted && !load_encryption(l, encrypted, draft))
        return false;
    if (container && !load_container(l, container, &draft->parents[0]))
        return false;
    return load_range(l, document_get(item, "size"), &draft->only.size) &&
           load_range(l, document_get(item, "entry_point"), &draft->only.entry_point) &&
           load_range(l, document_get(item, "sections"), &draft->only.section_count);
}

static bool load_digest(loader *l, const document_node *item, bool is_allowed,
                        const signature_draft *draft)
{
    size_t index = 0;
    const document_node *value = first_of(item, digest_keys, &index);
    const document_node *size_value = document_get(item, "size");
    digest_algorithm algorithm = index % DIGEST_ALGORITHMS;
    uint64_t size = DIGEST_ANY_SIZE;
    digest parsed;
    if (!digest_parse(slice_trim(value->value), &parsed) || parsed.algorithm != algorithm)
        return FAIL_AT(value, &l->why, "%s must be %zu hex digits", digest_keys[index],
                       2 * digest_size(algorithm));
    if (!forbid(l, item, digest_keys + index + 1, "is a second digest; give one"))
        return false;
    if (size_value && !expect_number(size_value, 0, DIGEST_ANY_SIZE - 1, &size, &l->why))
        return false;
    digest_scope scope =
        (digest_scope[]){SCOPE_FILE, SCOPE_SECTION, SCOPE_IMPORTS}[index / DIGEST_ALGORITHMS];
    builder_add_digest(l->b, is_allowed ? SCOPE_ALLOWED_FILE : scope, &parsed, size, draft);
    return true;
}

static bool add_pattern(loader *l, const document_node *mapping, slice name)
{
    named_pattern added = {.name = name};
    if (!load_yaml_pattern(l->b, mapping, &added, &l->why))
        return false;
    return builder_check(l->b, VECTOR_PUSH(&l->patterns, added));
}

static bool load_named_patterns(loader *l, const document_node *item, const document_node *patterns)
{
    static const char *const keys[] = {PATTERN_KEYS, NULL};
    _Static_assert((int)DOCUMENT_MAX_KEYS <= SIGNATURE_MAX_PATTERNS,
                   "the reader enforces the limit");
    if (!forbid(l, item, keys, "does not go beside patterns; put it in one of them"))
        return false;
    if (!expect_mapping(patterns, NULL, &l->why))
        return false;
    EACH_CHILD (value, patterns) {
        slice name = value->key->value;
        slice_take(&name, "$");
        if (!is_pattern_name(name))
            return FAIL_AT(value->key, &l->why,
                           "a pattern's name must be letters, digits, _ and -, must not start with "
                           "a digit, and must not be a word of conditions");
        if (!expect_mapping(value, keys, &l->why))
            return false;
        if (!add_pattern(l, value, name))
            return false;
    }
    if (patterns->count == 0)
        return FAIL_AT(patterns, &l->why, "patterns is empty");
    return true;
}

static bool load_patterns_and_condition(loader *l, const document_node *item,
                                        signature_draft *draft)
{
    const document_node *patterns = document_get(item, "patterns");
    const document_node *condition = document_get(item, "condition");
    slice text = slice_of("all of them");
    l->patterns.count = 0;
    if (condition && !patterns)
        return FAIL_AT(condition->key, &l->why,
                       "a condition needs named patterns under \"patterns\"");
    bool loaded =
        patterns ? load_named_patterns(l, item, patterns) : add_pattern(l, item, slice_of(""));
    if (!loaded)
        return false;
    if (condition && !expect_bytes(condition, &text, &l->why))
        return false;
    document_locate(condition ? condition : item, &l->why);
    if (!parse_yaml_condition(l->b, text, l->patterns.items, l->patterns.count, &draft->condition,
                              &l->why))
        return false;
    for (size_t i = 0; i < l->patterns.count; i++) {
        if (!l->patterns.items[i].is_used)
            builder_report(l->b, SIGSIFT_WARNING, l->why.line, l->why.column,
                           "the condition does not use pattern \"%.*s\"",
                           SLICE_ARGS(l->patterns.items[i].name));
    }
    return builder_end_signature(l->b, draft, &l->why);
}

static bool load_picture(loader *l, const document_node *item, signature_draft *draft)
{
    static const char *const others[] = {PATTERN_KEYS, "patterns",    "condition", "type",
                                         "view",       "entry_point", "sections",  NULL};
    return forbid(l, item, others, "does not go with a picture") &&
           load_yaml_picture(l->b, document_get(item, "picture"), draft, &l->why) &&
           builder_end_signature(l->b, draft, &l->why);
}

static bool add_hex_sample(loader *l, const document_node *mapping)
{
    slice digits;
    const document_node *hex = document_get(mapping, "hex");
    if (!expect_mapping(mapping, (const char *[]){"hex", NULL}, &l->why))
        return false;
    if (!expect_bytes(hex ? hex : mapping, &digits, &l->why))
        return false;
    for (uint8_t byte; (digits = slice_trim(digits)).length; digits = slice_from(digits, 2)) {
        if (digits.length < 2 || !hex_decode((slice){digits.text, 2}, &byte))
            return FAIL_AT(mapping, &l->why, "a sample's hex must be pairs of hex digits");
        builder_add_bytes(l->b, &byte, 1);
    }
    return true;
}

static bool load_tests(loader *l, const document_node *tests, slice name)
{
    builder *b = l->b;
    if (!expect_mapping(tests, (const char *[]){"match", "clean", NULL}, &l->why))
        return false;
    uint32_t stored_name = builder_add_string(b, name);
    EACH_CHILD (samples, tests) {
        for (const document_node *item = document_first_item(samples); item;
             item = document_next_item(samples, item)) {
            size_t start = b->bytes.count;
            if (item->shape == NODE_SCALAR)
                builder_add_bytes(b, item->value.text, item->value.length);
            else if (!add_hex_sample(l, item))
                return false;
            sample added = {stored_name,
                            (uint32_t)b->sources.count - 1,
                            item->line,
                            (uint32_t)start,
                            (uint32_t)(b->bytes.count - start),
                            slice_is(samples->key->value, "match")};
            (void)BUILDER_ADD(b, samples, added);
        }
    }
    return true;
}

static bool claim_name(loader *l, const document_node *value, slice *name)
{
    builder *b = l->b;
    if (!expect_bytes(value, name, &l->why))
        return false;
    document_locate(value, &l->why);
    if (!check_name(*name, &l->why))
        return false;
    uint64_t key = hash_bytes(name->text, name->length, 0);
    const uint64_t *first = map_find(&b->unique_names, key);
    if (first) {
        rule_set rules = builder_rules(b);
        return FAIL(&l->why, "duplicate name \"%.*s\" (first at %s:%u)", SLICE_ARGS(*name),
                    source_name(&rules, (uint32_t)(*first >> 32)), (uint32_t)*first);
    }
    return builder_check(
        b, map_put(&b->unique_names, key, (b->sources.count - 1) << 32 | value->line));
}

static bool load_description(loader *l, const document_node *item, signature_draft *draft)
{
    const document_node *value = document_get(item, "description");
    const char *text = "";
    bool is_empty = !value || (value->shape == NODE_SCALAR && value->value.length == 0);
    if (!is_empty && !expect_text(value, &text, &l->why))
        return false;
    draft->description = slice_trim(slice_of(text));
    return true;
}

static bool load_signature(loader *l, const document_node *item)
{
    static const char *const keys[] = {"name",      "description", PATTERN_KEYS, "patterns",
                                       "condition", DIGEST_KEYS,   FILTER_KEYS,  "size",
                                       "tests",     "picture",     NULL};
    static const char *const not_for_digests[] = {PATTERN_KEYS, "patterns",  "condition",
                                                  "picture",    FILTER_KEYS, NULL};
    if (!expect_mapping(item, keys, &l->why))
        return false;
    const document_node *name = document_get(item, "name");
    const document_node *tests = document_get(item, "tests");
    signature_draft draft = {.line = item->line, .only = ANY_FILE};
    if (!name)
        return FAIL_AT(item, &l->why, "this signature has no name");
    if (!claim_name(l, name, &draft.name))
        return false;
    if (!load_description(l, item, &draft))
        return false;
    if (tests && !load_tests(l, tests, draft.name))
        return false;
    if (first_of(item, digest_keys, NULL)) {
        if (!forbid(l, item, not_for_digests, "does not go with a digest"))
            return false;
        return load_digest(l, item, false, &draft);
    }
    if (!load_filter(l, item, &draft))
        return false;
    return document_get(item, "picture") ? load_picture(l, item, &draft)
                                         : load_patterns_and_condition(l, item, &draft);
}

static bool load_allow_entry(loader *l, const document_node *item)
{
    static const char *const keys[] = {"signature", "md5",         "sha1", "sha256",
                                       "size",      "description", NULL};
    if (!expect_mapping(item, keys, &l->why))
        return false;
    const document_node *name = document_get(item, "signature");
    bool has_name = name != NULL;
    bool has_digest = first_of(item, digest_keys, NULL) != NULL;
    if (has_name == has_digest)
        return FAIL_AT(item, &l->why, "an allow entry needs either a signature or a digest");
    if (has_digest)
        return load_digest(l, item, true, &(signature_draft){.line = item->line});
    const char *text;
    if (!expect_text(name, &text, &l->why))
        return false;
    if (!forbid(l, item, (const char *[]){"size", NULL}, "goes only with a digest"))
        return false;
    builder_allow_typed_name(l->b, slice_of(text), name->line, name->column);
    return true;
}

static void report_mistake(loader *l)
{
    if (!l->b->out_of_memory)
        builder_report(l->b, SIGSIFT_FAILURE, l->why.line, l->why.column, "%s", l->why.message);
    l->why = (problem){0};
}

static bool check_root(loader *l, const document_node *root)
{
    if (!expect_version(root, YAML_SIGNATURES_VERSION, &l->why))
        return false;
    return expect_mapping(root, (const char *[]){"version", "signatures", "allow", NULL}, &l->why);
}

/* Goes on after a mistake, so that one run shows several. */
static bool on_item(void *user, const document_node *root, const document_node *key,
                    const document_node *item)
{
    loader *l = user;
    if (!check_root(l, root))
        return false;
    builder_begin_signature(l->b);
    bool is_allow_entry = slice_is(key->value, "allow");
    bool loaded = is_allow_entry ? load_allow_entry(l, item) : load_signature(l, item);
    if (loaded)
        return true;
    builder_abandon_signature(l->b);
    l->mistakes++;
    if (l->mistakes == MISTAKES_WORTH_SHOWING || l->b->out_of_memory)
        return false;
    report_mistake(l);
    return true;
}

static bool check_lists(loader *l, const document_node *root)
{
    EACH_CHILD (value, root) {
        if (slice_is(value->key->value, "version"))
            continue;
        if (value->shape != NODE_SEQUENCE && !document_is_blank(value))
            return FAIL_AT(value, &l->why, "%s must be a list, each item starting with \"- \"",
                           value->key->value.text);
    }
    /* An empty file is what a failed download or an interrupted save leaves. */
    if (document_get(root, "signatures") || document_get(root, "allow"))
        return true;
    return FAIL_AT(root, &l->why, "the file has no \"signatures\" or \"allow\" list");
}

void load_yaml_signatures(builder *b, buffer *text)
{
    loader l = {.b = b};
    document_node *root = document_parse(text, on_item, &l, &l.why);
    if (!root || !check_root(&l, root) || !check_lists(&l, root))
        report_mistake(&l);
    document_free(root);
    VECTOR_FREE(&l.patterns);
}
