#include "daemon/scanner/report.h"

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

json_t *describe_result(const sigsift_result *result, bool explain)
{
    if (result->verdict == SIGSIFT_CLEAN)
        return NULL;
    json_t *hits = must_have(json_array());
    for (size_t i = 0; i < result->hit_count; i++)
        append_json(hits, describe_hit(&result->hits[i], explain));
    json_t *described = must_have(json_object());
    put_text(described, "verdict", sigsift_verdict_name(result->verdict));
    put_json(described, "hits", hits);
    put_text(described, "reason", result->reason);
    if (result->truncated)
        put_flag(described, "truncated", true);
    return described;
}

json_t *describe_database(const sigsift_db *db)
{
    const sigsift_db_info *info = sigsift_db_describe(db);
    json_t *reasons = must_have(json_object());
    sigsift_count reason;
    for (size_t i = 0; sigsift_db_skip_reason(db, i, &reason); i++)
        put_number(reasons, reason.name, reason.skipped);
    json_t *described = must_have(json_object());
    put_number(described, "signatures", info->signatures);
    put_number(described, "skipped", info->skipped);
    put_json(described, "skipped_by_reason", reasons);
    put_number(described, "signatures_modified", (uint64_t)info->newest_file);
    put_flag(described, "from_cache", info->from_cache);
    put_flag(described, "stale", info->stale);
    put_text(described, "kernel", info->kernel);
    if (info->cvd_version) {
        put_number(described, "cvd_version", info->cvd_version);
        put_number(described, "cvd_time", (uint64_t)info->cvd_time);
    }
    return described;
}
