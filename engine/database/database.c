#include "engine/database/database.h"

#include <errno.h>

bool add_anchors_of_part(anchor_list *anchors, const rule_set *rules, const part *p, uint32_t id)
{
    for (size_t i = 0; i < p->anchor_count; i++) {
        anchor added = {rules->bytes.items + p->anchors + i * p->anchor_width, p->anchor_width, id};
        if (!VECTOR_PUSH(anchors, added))
            return false;
    }
    return true;
}

static uint32_t kinds_of_trigger(const rule_set *rules, const part *p)
{
    return p->role == ROLE_TRIGGER ? rules->signatures.items[p->signature].kinds : 0;
}

static matcher *matcher_for_kinds(const database *db, uint32_t kinds)
{
    const rule_set *rules = &db->compiled.rules;
    anchor_list anchors = {0};
    bool listed = true;
    for (uint32_t i = 0; listed && i < rules->parts.count; i++) {
        if (kinds_of_trigger(rules, &rules->parts.items[i]) & kinds)
            listed = add_anchors_of_part(&anchors, rules, &rules->parts.items[i], i);
    }
    matcher *built =
        listed ? matcher_new(anchors.items, anchors.count, &db->keys, db->gate_kernel) : NULL;
    VECTOR_FREE(&anchors);
    return built;
}

/*
 * Most real signatures are for one file type, and other files should not pay for them. But each
 * matcher repeats the signatures for all types, so a kind must have enough of its own to earn one.
 */
static bool build_matchers(database *db)
{
    enum { SHARE_THAT_EARNS_A_MATCHER = 16 };
    const rule_set *rules = &db->compiled.rules;
    size_t general = 0;
    size_t own[KIND_COUNT] = {0};
    for (size_t i = 0; i < rules->parts.count; i++) {
        uint32_t kinds =
            kinds_of_trigger(rules, &rules->parts.items[i]) & (KIND_BIT(KIND_COUNT) - 1);
        if (kinds & KIND_BIT(KIND_DATA)) {
            general++;
            continue;
        }
        for (; kinds; kinds &= kinds - 1)
            own[__builtin_ctz(kinds)]++;
    }
    uint32_t sharing = 0;
    for (content_kind kind = 0; kind < KIND_COUNT; kind++) {
        if (own[kind] * SHARE_THAT_EARNS_A_MATCHER <= general) {
            sharing |= KIND_BIT(kind);
            continue;
        }
        db->matchers[kind] = matcher_for_kinds(db, KIND_BIT(kind));
        if (!db->matchers[kind])
            return false;
    }
    db->shared_matcher = matcher_for_kinds(db, sharing);
    return db->shared_matcher != NULL;
}

/* Whether the signature's result can depend on a file being HTML rather than plain text. */
static bool tells_html_from_text(const signature *s)
{
    bool applies_to_views = s->kinds & ~(RAW_KINDS | KIND_BIT(KIND_NAME));
    bool applies_to_html = s->kinds & KIND_BIT(KIND_HTML);
    bool applies_to_text = s->kinds & KIND_BIT(KIND_TEXT);
    return applies_to_views || applies_to_html != applies_to_text;
}

static bool summarise_rules(database *db)
{
    const rule_set *rules = &db->compiled.rules;
    for (uint32_t i = 0; i < rules->signatures.count; i++) {
        const signature *s = &rules->signatures.items[i];
        db->kinds |= s->kinds;
        if (!(s->kinds & KIND_BIT(KIND_DATA)))
            db->own_kinds |= s->kinds;
        db->tells_html_from_text |= tells_html_from_text(s);
        if (!(s->flags & SIGNATURE_UNCONDITIONAL))
            continue;
        if (!VECTOR_PUSH(&db->unconditional, i))
            return false;
    }
    if (rules->yara_rules.count)
        db->kinds |= RAW_KINDS;
    for (size_t i = 0; i < rules->expressions.count; i++) {
        const yara_expression *x = &rules->expressions.items[i];
        db->tells_html_from_text |= x->kind == Y_EXTERNAL && x->value == EXTERNAL_FILETYPE;
    }
    for (uint32_t i = 0; i < rules->places.count; i++)
        db->needs_version_keys |= rules->places.items[i].origin == AT_VERSION_KEY;
    for (uint32_t i = 0; i < rules->parts.count; i++) {
        const part *p = &rules->parts.items[i];
        db->longest_part = MAX(db->longest_part, p->longest);
        if (p->role != ROLE_PROBE)
            continue;
        for (content_kind kind = 0; kind < KIND_COUNT; kind++) {
            bool applies = rules->signatures.items[p->signature].kinds & KIND_BIT(kind);
            if (applies && !VECTOR_PUSH(&db->probes[kind], i))
                return false;
        }
    }
    return true;
}

bool database_open(database *db, int tables_fd, const char *kernel_name, const uint64_t *primes,
                   problem *why)
{
    db->gate_kernel = kernel_named(kernel_name);
    if (!db->gate_kernel)
        return FAIL(
            why, "there is no kernel \"%s\" that this processor can run; \"portable\" always works",
            kernel_name);
    if (!table_file_map(&db->compiled, tables_fd))
        return FAIL(why, "the compiled signatures are damaged, or memory ran out");
    if (!hash_keys_draw(&db->keys))
        return FAIL(why, "cannot draw random primes: %s", strerror(errno));
    if (primes)
        hash_keys_set_primes(&db->keys, primes);
    if (!summarise_rules(db) || !build_matchers(db))
        return FAIL(why, "out of memory while building the matcher");

    return true;
}

void database_close(database *db)
{
    for (content_kind kind = 0; kind < KIND_COUNT; kind++) {
        matcher_free(db->matchers[kind]);
        VECTOR_FREE(&db->probes[kind]);
    }
    matcher_free(db->shared_matcher);
    VECTOR_FREE(&db->unconditional);
    table_file_unmap(&db->compiled);
}
