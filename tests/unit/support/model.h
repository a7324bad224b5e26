/* Random patterns of the whole grammar, and a naive matcher for them that shares no engine code. */
#pragma once

#include "base/vector.h"
#include "tests/unit/support/random.h"

typedef struct token {
    enum { TOKEN_BYTE, TOKEN_GAP, TOKEN_CHOICE } kind;
    uint8_t value;
    uint8_t mask;
    size_t least;
    size_t most; /* SIZE_MAX for no bound. */
    bool negated;
    struct token *branches[3];
    struct token *next;
} token;

typedef struct {
    token pool[400];
    size_t used;
    token *first;
    size_t alphabet;
    bool has_long_gap;
    bool nocase;
    bool wide;
    bool fullword;
    enum { ANYWHERE, NEAR_START, NEAR_END } place;
    size_t distance;
    size_t spread;
} model_pattern;

void model_generate(model_pattern *p, random_source *r, size_t alphabet, bool with_long_gaps);

/* Appends its YAML keys, as for a flow mapping. */
void model_describe(const model_pattern *p, buffer *yaml);

/* Appends bytes that it is likely to match. */
void model_instantiate(const model_pattern *p, random_source *r, buffer *bytes);

/* One flag for each offset: whether a match starts there. To be freed. */
uint8_t *model_starts(const model_pattern *p, const uint8_t *text, size_t size);
