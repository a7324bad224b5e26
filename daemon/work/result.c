#include "daemon/work/result.h"
#include "daemon/common/causes.h"

enum { MOST_HITS_IN_AN_EVENT = 1000 };

static json_t *describe_evidence(const sigsift_evidence *evidence)
{
    char context[2 * sizeof evidence->context + 1];
    hex_encode(evidence->context, evidence->context_size, context);
    json_t *described = must_have(json_object());
    put_text(described, "pattern", evidence->pattern);
    put_number(described, "offset", evidence->offset);
    put_number(described, "length", evidence->length);
    put_number(described, "context_offset", evidence->context_offset);
    put_text(described, "context", context);
    return described;
}

static json_t *describe_hit(const sigsift_hit *hit, bool explain)
{
    json_t *described = must_have(json_object());
    put_text(described, "signature", hit->signature);
    put_number(described, "offset", hit->offset);
    put_text(described, "member", hit->member);
    put_text(described, "view", hit->view);
    if (hit->view && strcmp(hit->view, SIGSIFT_PICTURE_VIEW) == 0) {
        put_number(described, "x", hit->offset % SIGSIFT_PICTURE_ROW);
        put_number(described, "y", hit->offset / SIGSIFT_PICTURE_ROW);
    }
    if (!explain)
        return described;
    put_text(described, "source", hit->source);
    put_number(described, "line", hit->line);
    put_text(described, "description", hit->description);
    json_t *parts = must_have(json_array());
    for (size_t i = 0; i < hit->evidence_count; i++)
        append_json(parts, describe_evidence(&hit->evidence[i]));
    put_json(described, "parts", parts);
    return described;
}

static json_t *value_of_label(const sigsift_label *label)
{
    if (label->kind == SIGSIFT_META_TEXT)
        return json_text(label->text);
    return must_have(label->kind == SIGSIFT_META_BOOLEAN ? json_boolean(label->number)
                                                         : json_integer(label->number));
}

/* A name that comes several times, as `hash` often does, gets a list. */
static void add_meta(json_t *meta, const sigsift_label *label)
{
    json_t *earlier = json_object_get(meta, label->name);
    if (json_is_array(earlier))
        append_json(earlier, value_of_label(label));
    else if (earlier)
        put_json(meta, label->name, must_have(json_pack("[Oo]", earlier, value_of_label(label))));
    else
        put_json(meta, label->name, value_of_label(label));
}

void add_yara_labels(json_t *json, const sigsift_result *result, const sigsift_db *db)
{
    const json_t *hits = json_object_get(json, "hits");
    size_t rule;
    for (size_t i = 0; i < json_array_size(hits); i++) {
        if (!sigsift_hit_rule(db, &result->hits[i], &rule))
            continue;
        json_t *tags = must_have(json_array());
        json_t *meta = must_have(json_object());
        sigsift_label label;
        for (size_t k = 0; sigsift_db_rule_label(db, rule, k, &label); k++) {
            if (label.kind == SIGSIFT_TAG)
                append_json(tags, json_text(label.name));
            else
                add_meta(meta, &label);
        }
        put_json(json_array_get(hits, i), "tags", tags);
        put_json(json_array_get(hits, i), "meta", meta);
    }
}

static void copy_yara_labels(json_t *hit, const json_t *read)
{
    const json_t *tags = json_object_get(read, "tags");
    const json_t *meta = json_object_get(read, "meta");
    if (json_is_array(tags) && json_is_object(meta)) {
        put_json(hit, "tags", must_have(json_deep_copy(tags)));
        put_json(hit, "meta", must_have(json_deep_copy(meta)));
    }
}

json_t *result_to_json(const sigsift_result *result, const result_storage *storage,
                       result_form form)
{
    size_t count = result->hit_count;
    if (form == RESULT_FOR_EVENT)
        count = MIN(count, MOST_HITS_IN_AN_EVENT);
    json_t *hits = must_have(json_array());
    const json_t *read_hits = storage ? json_object_get(storage->texts, "hits") : NULL;
    for (size_t i = 0; i < count; i++) {
        json_t *hit = describe_hit(&result->hits[i], form == RESULT_EXPLAINED);
        copy_yara_labels(hit, json_array_get(read_hits, i));
        append_json(hits, hit);
    }
    json_t *described = must_have(json_object());
    put_text(described, "verdict", sigsift_verdict_name(result->verdict));
    put_json(described, "hits", hits);
    put_text(described, "reason", result->reason);
    if (storage && storage->unread && result->verdict != SIGSIFT_ERROR)
        put_json(described, "causes", causes_to_json(storage->unread));
    if (result->truncated || count < result->hit_count)
        put_flag(described, "truncated", true);
    return described;
}

static const char *text_or_null(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static sigsift_evidence read_evidence(const json_t *part)
{
    sigsift_evidence evidence = {get_text(part, "pattern"), get_number(part, "offset"),
                                 get_number(part, "length"), get_number(part, "context_offset")};
    slice hex = slice_of(get_text(part, "context"));
    if (hex.length <= 2 * sizeof evidence.context && hex_decode(hex, evidence.context))
        evidence.context_size = hex.length / 2;
    return evidence;
}

static sigsift_hit read_hit(const json_t *hit, result_storage *storage)
{
    const json_t *parts = json_object_get(hit, "parts");
    for (size_t i = 0; i < json_array_size(parts); i++)
        PUSH(&storage->evidence, read_evidence(json_array_get(parts, i)));
    return (sigsift_hit){
        .signature = get_text(hit, "signature"),
        .offset = get_number(hit, "offset"),
        .member = text_or_null(hit, "member"),
        .view = text_or_null(hit, "view"),
        .description = get_text(hit, "description"),
        .source = get_text(hit, "source"),
        .line = (unsigned)get_number(hit, "line"),
        .evidence_count = json_array_size(parts),
    };
}

void result_from_json(json_t *json, sigsift_result *result, result_storage *storage)
{
    result_storage_release(storage);
    storage->texts = json;
    const json_t *hits = json_object_get(json, "hits");
    for (size_t i = 0; i < json_array_size(hits); i++)
        PUSH(&storage->hits, read_hit(json_array_get(hits, i), storage));

    /* Only now has the evidence stopped moving. */
    size_t first_evidence = 0;
    for (size_t i = 0; i < storage->hits.count; i++) {
        sigsift_hit *hit = &storage->hits.items[i];
        if (hit->evidence_count)
            hit->evidence = &storage->evidence.items[first_evidence];
        first_evidence += hit->evidence_count;
    }
    result->hits = storage->hits.items;
    result->hit_count = storage->hits.count;
    result->reason = text_or_null(json, "reason");
    result->truncated = get_flag(json, "truncated");
}

void result_storage_release(result_storage *storage)
{
    json_decref(storage->texts);
    storage->texts = NULL;
    storage->unread = 0;
    VECTOR_FREE(&storage->hits);
    VECTOR_FREE(&storage->evidence);
}
