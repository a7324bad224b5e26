#include "engine/database/ops.h"

bool measure_ops(const op *ops, size_t count, range *length)
{
    struct {
        const op *open;
        range before;
        range alternatives;
    } choices[CHOICE_MAX_DEPTH];
    size_t depth = 0;
    *length = (range){0, 0};
    for (const op *o = ops; o < ops + count; o++) {
        if (o->kind == OP_OPEN) {
            if (depth == CHOICE_MAX_DEPTH)
                return false;
            choices[depth].open = o;
            choices[depth].before = *length;
            choices[depth++].alternatives = (range){UNBOUNDED, 0};
        } else if (o->kind == OP_BAR || o->kind == OP_CLOSE) {
            if (depth == 0)
                return false;
            const op *open = choices[depth - 1].open;
            range before = choices[depth - 1].before;
            range *all = &choices[depth - 1].alternatives;
            *all = (range){MIN(all->least, length->least), MAX(all->most, length->most)};
            *length = o->kind == OP_BAR ? before : *all;
            depth -= o->kind == OP_CLOSE;
            if (o->kind == OP_CLOSE && (open->negated || o->negated) &&
                (o->length != open->length || all->least != before.least + o->length ||
                 all->most != before.most + o->length))
                return false;
        } else {
            length->least += o->length;
            length->most += (uint64_t)o->length + (o->kind == OP_SKIP ? o->extra : 0);
        }
    }
    return depth == 0;
}
