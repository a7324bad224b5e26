/*
 * Evaluates the conditions of YARA rules, in three-valued logic.
 *
 * Beside true and false there is UNKNOWN, for what would take more effort than is allowed so far.
 * `filesize < 100 and $a` is false for a large file without anyone looking for $a. For a small one
 * it is UNKNOWN, $a is noted as wanted, and the rule is evaluated again after a sweep.
 */
#pragma once

#include "engine/search/yara/file_facts.h"
#include "engine/search/yara/modules.h"
#include "engine/search/yara/strings.h"

typedef enum { RULE_ASLEEP, RULE_OPEN, RULE_FALSE, RULE_TRUE, RULE_TOO_COSTLY } rule_outcome;

typedef struct {
    uint32_t round; /* When it was last left open, and with what effort. */
    uint8_t tried;
    uint8_t outcome;
} rule_state;

typedef struct {
    const rule_set *rules;
    findings *report;
    string_finder strings;
    file_facts facts;
    module_runner *modules; /* NULL if no rule needs one. */
    rule_state *states;     /* For each rule. */
    uint32_t round;         /* Changes whenever more may be known. */
    int64_t spared_work;    /* Held back from the rule that is being evaluated. */
} yara_evaluator;

/* Whether the rule holds, and the global rules of its namespace too. */
yara_value evaluate_rule(yara_evaluator *y, uint32_t rule);
