#include "engine/database/ops.h"

typedef struct {
    const op *open;
    range before;       /* The length of the ops before the choice. */
    range alternatives; /* The same, up to the end of any alternative so far. */
} open_choice;

/* Every alternative of a negated choice must have the length that both of its ends state. */
static bool has_valid_length(const open_choice *choice, const op *close)
{
    if (!choice->open->negated && !close->negated)
        return true;
    if (close->length != choice->open->length)
        return false;
    return choice->alternatives.least == choice->before.least + close->length &&
           choice->alternatives.most == choice->before.most + close->length;
}

bool measure_ops(const op *ops, size_t count, range *length)
{
    open_choice choices[CHOICE_MAX_DEPTH];
    size_t depth = 0;
    *length = (range){0, 0};
    for (const op *o = ops; o < ops + count; o++) {
        if (o->kind == OP_OPEN) {
            if (depth == CHOICE_MAX_DEPTH)
                return false;
            choices[depth++] = (open_choice){o, *length, {UNBOUNDED, 0}};
        } else if (o->kind == OP_BAR || o->kind == OP_CLOSE) {
            if (depth == 0)
                return false;
            open_choice *choice = &choices[depth - 1];
            range *all = &choice->alternatives;
            *all = (range){MIN(all->least, length->least), MAX(all->most, length->most)};
            if (o->kind == OP_BAR) {
                *length = choice->before;
                continue;
            }
            *length = *all;
            depth--;
            if (!has_valid_length(choice, o))
                return false;
        } else {
            length->least += o->length;
            length->most += o->length;
            if (o->kind == OP_SKIP)
                length->most += o->extra;
        }
    }
    return depth == 0;
}
