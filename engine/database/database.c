#include "engine/database/database.h"

#include <errno.h>

#include "base/parallel.h"

bool add_anchors_of_part(anchor_list *anchors, const rule_set *rules, const part *p, uint32_t id)
{
    for (size_t i = 0; i < p->anchor_count; i++) {
        anchor added = {rules->bytes.items + p->anchors + i * p->anchor_width, p->anchor_width, id};
        if (!VECTOR_PUSH(anchors, added))
            return false;
    }
    return true;
}

/* What is needed only while a database is being opened. */
typedef struct {
    database *db;
    uint8_t *is_silenced; /* For each signature of all the shards. */
    struct {
        uint32_t kinds;
        matcher **built;
    } wanted[KIND_COUNT + 1];
    size_t wanted_count;
} opening;

static bool is_silenced(const opening *o, size_t shard, size_t signature_index)
{
    return o->is_silenced[o->db->signatures_before[shard] + signature_index];
}

static uint32_t kinds_in_role(const opening *o, size_t shard, const trigger_anchor *t,
                              part_role role)
{
    return t->role == role && !is_silenced(o, shard, t->signature)
               ? t->kinds & (KIND_BIT(KIND_COUNT) - 1)
               : 0;
}

static void build_matcher(void *user, size_t index)
{
    const opening *o = user;
    const database *db = o->db;
    anchor_list anchors = {0};
    bool listed = true;
    for (size_t shard = 0; shard < db->shard_count; shard++) {
        const rule_set *rules = &db->shards[shard].rules;
        for (const trigger_anchor *t = rules->triggers.items;
             listed && t < rules->triggers.items + rules->triggers.count; t++) {
            if (kinds_in_role(o, shard, t, ROLE_TRIGGER) & o->wanted[index].kinds)
                listed =
                    VECTOR_PUSH(&anchors, ((anchor){t->anchor, t->width, make_id(shard, t->part)}));
        }
    }
    if (listed)
        *o->wanted[index].built =
            matcher_new(anchors.items, anchors.count, &db->keys, db->gate_kernel);
    VECTOR_FREE(&anchors);
}

static void want_matcher(opening *o, uint32_t kinds, matcher **built)
{
    o->wanted[o->wanted_count].kinds = kinds;
    o->wanted[o->wanted_count++].built = built;
}

/*
 * Most real signatures are for one file type, and other files should not pay for them. But each
 * matcher repeats the signatures for all types, so a kind must have enough of its own to earn one.
 * Returns the number of anchors.
 */
static size_t choose_matchers(opening *o)
{
    enum { SHARE_THAT_EARNS_A_MATCHER = 16 };
    database *db = o->db;
    size_t total = 0;
    size_t general = 0;
    size_t own[KIND_COUNT] = {0};
    for (size_t shard = 0; shard < db->shard_count; shard++) {
        const rule_set *rules = &db->shards[shard].rules;
        total += rules->triggers.count;
        for (size_t i = 0; i < rules->triggers.count; i++) {
            uint32_t kinds = kinds_in_role(o, shard, &rules->triggers.items[i], ROLE_TRIGGER);
            if (kinds & KIND_BIT(KIND_DATA)) {
                general++;
                continue;
            }
            for (; kinds; kinds &= kinds - 1)
                own[__builtin_ctz(kinds)]++;
        }
    }
    uint32_t sharing = 0;
    for (content_kind kind = 0; kind < KIND_COUNT; kind++) {
        if (own[kind] * SHARE_THAT_EARNS_A_MATCHER <= general)
            sharing |= KIND_BIT(kind);
        else
            want_matcher(o, KIND_BIT(kind), &db->matchers[kind]);
    }
    want_matcher(o, sharing, &db->shared_matcher);
    return total;
}

static bool build_matchers(opening *o)
{
    enum { WORTH_THREADS = 20000 };
    if (choose_matchers(o) >= WORTH_THREADS) {
        run_in_parallel(o->wanted_count, build_matcher, o);
    } else {
        for (size_t i = 0; i < o->wanted_count; i++)
            build_matcher(o, i);
    }
    for (size_t i = 0; i < o->wanted_count; i++) {
        if (!*o->wanted[i].built)
            return false;
    }
    return true;
}

/* Whether the signature's result can depend on a file being HTML rather than plain text. */
static bool tells_html_from_text(const signature *s)
{
    bool applies_to_views =
        s->kinds & ~(RAW_KINDS | KIND_BIT(KIND_NAME) | KIND_BIT(KIND_PICTURE_VIEW));
    bool applies_to_html = s->kinds & KIND_BIT(KIND_HTML);
    bool applies_to_text = s->kinds & KIND_BIT(KIND_TEXT);
    return applies_to_views || applies_to_html != applies_to_text;
}

static uint8_t first_byte_needed(const rule_set *rules, const part *p)
{
    const place *at = &rules->places.items[rules->patterns.items[p->pattern].place];
    const op *first = &rules->ops.items[p->first_op];
    bool is_literal = (first->kind == OP_BYTES || first->kind == OP_NOCASE) && first->length;
    return at->origin == FROM_START && at->delta == 0 && is_literal
               ? rules->bytes.items[first->data] | FOLD_BYTE
               : 0;
}

static bool list_probes(const opening *o, size_t shard)
{
    const rule_set *rules = &o->db->shards[shard].rules;
    for (const trigger_anchor *t = rules->triggers.items;
         t < rules->triggers.items + rules->triggers.count; t++) {
        for (uint32_t kinds = kinds_in_role(o, shard, t, ROLE_PROBE); kinds; kinds &= kinds - 1) {
            offset_probe added = {make_id(shard, t->part),
                                  first_byte_needed(rules, &rules->parts.items[t->part])};
            if (!VECTOR_PUSH(&o->db->probes[__builtin_ctz(kinds)], added))
                return false;
        }
    }
    return true;
}

static bool summarise_rules(const opening *o, size_t shard)
{
    database *db = o->db;
    const rule_set *rules = &db->shards[shard].rules;
    for (uint32_t i = 0; i < rules->signatures.count; i++) {
        const signature *s = &rules->signatures.items[i];
        if (is_silenced(o, shard, i))
            continue;
        db->kinds |= s->kinds;
        if (!(s->kinds & KIND_BIT(KIND_DATA)))
            db->own_kinds |= s->kinds;
        db->tells_html_from_text |= tells_html_from_text(s);
        if ((s->flags & SIGNATURE_UNCONDITIONAL) &&
            !VECTOR_PUSH(&db->unconditional, make_id(shard, i)))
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
    db->longest_part = MAX(db->longest_part, db->shards[shard].facts.longest_part);
    return list_probes(o, shard);
}

static bool shards_belong_together(database *db)
{
    const rule_set *listing = main_rules(db);
    bool belong = listing->shards.count + 1 == db->shard_count;
    for (size_t i = 0; belong && i < db->shard_count; i++) {
        const rule_set *rules = &db->shards[i].rules;
        db->signatures_before[i + 1] = db->signatures_before[i] + rules->signatures.count;
        belong = MAX(rules->parts.count, rules->signatures.count) < (size_t)1 << INDEX_BITS;
        if (i > 0)
            belong &= db->shards[i].identity == listing->shards.items[i - 1].identity &&
                      rules->yara_strings.count == 0;
    }
    return belong;
}

static void note_silenced(opening *o)
{
    const database *db = o->db;
    const rule_set *listing = main_rules(db);
    for (size_t shard = 1; shard < db->shard_count; shard++) {
        const shard_entry *listed = &listing->shards.items[shard - 1];
        for (size_t i = 0; i < listed->silenced_count; i++) {
            uint32_t index = listing->silenced.items[listed->first_silenced + i];
            if (index < db->shards[shard].rules.signatures.count)
                o->is_silenced[db->signatures_before[shard] + index] = true;
        }
    }
}

static int by_first_byte(const void *a, const void *b)
{
    const offset_probe *one = a;
    const offset_probe *other = b;
    return one->first_byte != other->first_byte ? COMPARE(one->first_byte, other->first_byte)
                                                : COMPARE(one->part, other->part);
}

static bool prepare_search(database *db)
{
    opening o = {db, calloc(db->signatures_before[db->shard_count] + 1, 1)};
    bool had_memory = o.is_silenced != NULL;
    if (had_memory)
        note_silenced(&o);
    for (size_t shard = 0; had_memory && shard < db->shard_count; shard++)
        had_memory = summarise_rules(&o, shard);
    for (content_kind kind = 0; kind < KIND_COUNT; kind++)
        VECTOR_SORT(&db->probes[kind], by_first_byte);
    had_memory = had_memory && build_matchers(&o);
    free(o.is_silenced);
    return had_memory;
}

bool database_open(database *db, const char *kernel_name, const uint64_t *primes, problem *why)
{
    db->gate_kernel = kernel_named(kernel_name);
    if (!db->gate_kernel)
        return FAIL(
            why, "there is no kernel \"%s\" that this processor can run; \"portable\" always works",
            kernel_name);
    if (!shards_belong_together(db))
        return FAIL(why, "the compiled signatures do not belong together, or are too many");
    if (!hash_keys_draw(&db->keys))
        return FAIL(why, "cannot draw random primes: %s", strerror(errno));
    if (primes)
        hash_keys_set_primes(&db->keys, primes);
    return prepare_search(db) || FAIL(why, "out of memory while building the matcher");
}

void database_trim(const database *db)
{
    for (size_t i = 0; i < db->shard_count; i++)
        table_file_trim(&db->shards[i]);
}

void database_close(database *db)
{
    for (content_kind kind = 0; kind < KIND_COUNT; kind++) {
        matcher_free(db->matchers[kind]);
        VECTOR_FREE(&db->probes[kind]);
    }
    matcher_free(db->shared_matcher);
    VECTOR_FREE(&db->unconditional);
    for (size_t i = 0; i < db->shard_count; i++)
        table_file_unmap(&db->shards[i]);
}
