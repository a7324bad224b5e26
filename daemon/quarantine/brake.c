#include "daemon/quarantine/brake.h"

#include "base/io.h"
#include "daemon/work/log.h"

void brake_init(brake *b, const config *settings)
{
    *b = (brake){settings, PTHREAD_MUTEX_INITIALIZER};
}

void brake_release(brake *b)
{
    for (size_t i = 0; i < b->counts.count; i++)
        free(b->counts.items[i].signature);
    VECTOR_FREE(&b->counts);
    map_free(&b->by_name);
}

static signature_count *count_of(brake *b, const char *signature)
{
    uint64_t now = monotonic_ms();
    uint64_t key = hash_text(signature, 0);
    if (!map_find(&b->by_name, key)) {
        must(map_put(&b->by_name, key, b->counts.count));
        PUSH(&b->counts, (signature_count){copy_text(signature), now});
    }
    signature_count *count = &b->counts.items[*map_find(&b->by_name, key)];
    if (now - count->since_ms > 1000 * b->settings->brake_seconds) {
        count->since_ms = now;
        count->files = 0;
    }
    return count;
}

static bool may_take(brake *b, const char *signature)
{
    signature_count *count = count_of(b, signature);
    if (!count->is_braked && count->files >= b->settings->brake_files) {
        count->is_braked = true;
        log_line(
            LOG_ERR,
            "%s has taken %lu files within %lu s, and from now on only reports; if it is wrong, "
            "run: sigsift quarantine restore --signature NAME",
            signature, count->files, b->settings->brake_seconds);
    }
    return !count->is_braked;
}

bool brake_allows(brake *b, const sigsift_result *result)
{
    bool is_allowed = false;
    pthread_mutex_lock(&b->lock);
    for (size_t i = 0; i < result->hit_count; i++)
        is_allowed |= may_take(b, result->hits[i].signature);
    pthread_mutex_unlock(&b->lock);
    return is_allowed;
}

void brake_count_taken(brake *b, const sigsift_result *result)
{
    pthread_mutex_lock(&b->lock);
    for (size_t i = 0; i < result->hit_count; i++)
        count_of(b, result->hits[i].signature)->files++;
    pthread_mutex_unlock(&b->lock);
}

void brake_note_signatures(brake *b, uint64_t signature_set)
{
    pthread_mutex_lock(&b->lock);
    if (signature_set != b->signature_set)
        brake_release(b);
    b->signature_set = signature_set;
    pthread_mutex_unlock(&b->lock);
}

text_list braked_signatures(brake *b)
{
    text_list names = {0};
    pthread_mutex_lock(&b->lock);
    for (size_t i = 0; i < b->counts.count; i++) {
        if (b->counts.items[i].is_braked)
            PUSH(&names, copy_text(b->counts.items[i].signature));
    }
    pthread_mutex_unlock(&b->lock);
    return names;
}
