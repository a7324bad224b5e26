/*
 * A strict reader of YAML files that people write by hand, on libyaml's event parser.
 *
 * It refuses what libyaml lets through (duplicate keys, aliases, tags, second documents, deep
 * nesting) and gives every value its line and column.
 */
#pragma once

#include "base/text.h"

enum { DOCUMENT_MAX_DEPTH = 16, DOCUMENT_MAX_KEYS = 1024 };

typedef enum { NODE_SCALAR, NODE_SEQUENCE, NODE_MAPPING } node_shape;

typedef struct document_node {
    node_shape shape;
    unsigned line;
    unsigned column;
    bool unquoted;
    bool cut_by_comment;       /* It is unquoted, and a # comment follows it. */
    bool has_high_escape;      /* Such as "\xff", which is two bytes of UTF-8. */
    slice value;               /* Of a scalar. A NUL follows it, and it may hold others. */
    size_t count;              /* Of children. */
    struct document_node *key; /* Of a value in a mapping. */
    struct document_node *first;
    struct document_node *next;
} document_node;

#define EACH_CHILD(child, parent) \
    for (const document_node *child = (parent)->first; child; child = child->next)

/* Gets one item of the list under the top-level `key`. `root` holds the keys before that one. */
typedef bool document_item_fn(void *user, const document_node *root, const document_node *key,
                              const document_node *item);

/*
 * Parses `text`, in any encoding that text_to_utf8() knows. The top must be a mapping; an empty
 * file gives an empty one. With `on_item`, the items of top-level lists are handed over and
 * dropped one by one, so that a large file needs little memory. Returns NULL on failure.
 */
document_node *document_parse(buffer *text, document_item_fn *on_item, void *user, problem *why);
void document_free(document_node *node);

/* The value under `key`, or NULL. */
const document_node *document_get(const document_node *mapping, const char *key);

/* Whether nothing was written after the key. */
bool document_is_blank(const document_node *node);

void document_locate(const document_node *node, problem *why);
#define FAIL_AT(node, why, ...) (document_locate(node, why), FAIL(why, __VA_ARGS__))

/* These check a node's form, and say what was expected if it is wrong. */
bool expect_mapping(const document_node *node, const char *const *known_keys, problem *why);
bool expect_bytes(const document_node *node, slice *value, problem *why);
bool expect_text(const document_node *node, const char **value, problem *why);
bool expect_boolean(const document_node *node, bool *value, problem *why);
bool expect_number(const document_node *node, uint64_t least, uint64_t most, uint64_t *value,
                   problem *why);
bool expect_choice(const document_node *node, const char *const *choices, unsigned *index,
                   problem *why);
/* The top-level `version`, if there is one, must be at most `newest`. */
bool expect_version(const document_node *root, unsigned newest, problem *why);

/* A list's items, or a lone value as a list of one. */
const document_node *document_first_item(const document_node *node);
const document_node *document_next_item(const document_node *node, const document_node *item);

/* Removes a size such as 512, 0x200, 64K or 10MB (powers of 1024) from the front of `*text`. */
bool take_size(slice *text, uint64_t *bytes);
