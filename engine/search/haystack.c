#include "engine/search/haystack.h"

#include "base/text.h"

static bool is_any(range r)
{
    return r.least == 0 && r.most == UNBOUNDED;
}

static bool is_office_zip(container_type type)
{
    return type == CONTAINER_WORD || type == CONTAINER_EXCEL || type == CONTAINER_POWERPOINT;
}

static bool parents_match(const uint8_t *wanted, const ancestor *parent)
{
    for (size_t i = 0; i < FILTER_MAX_PARENTS; i++, parent = parent ? parent->outer : NULL) {
        if (wanted[i] == CONTAINER_SOME && parent)
            continue;
        if (wanted[i] == CONTAINER_ZIP && parent && is_office_zip(parent->type))
            continue;
        if (wanted[i] != CONTAINER_ANY && wanted[i] != (parent ? parent->type : CONTAINER_NONE))
            return false;
    }
    return true;
}

bool signature_applies(const rule_set *rules, const signature *s, const haystack *to)
{
    if (!(s->kinds & KIND_BIT(to->kind)) || (s->kinds & to->searched_as))
        return false;
    if (!s->filter)
        return true;
    const filter *only = &rules->filters.items[s->filter];
    if (!range_holds(only->size, to->bytes.size) || !parents_match(only->parents, to->parent))
        return false;
    if (!to->layout)
        return is_any(only->entry_point) && is_any(only->section_count);
    return range_holds(only->entry_point, to->layout->entry_point) &&
           range_holds(only->section_count, to->layout->sections.count);
}

static const section *section_of(const place *at, const program_layout *layout)
{
    size_t count = layout ? layout->sections.count : 0;
    size_t index = at->origin == FROM_LAST_SECTION ? count - 1 : at->section;
    return index < count ? &layout->sections.items[index] : NULL;
}

bool resolve_place(const place *at, const haystack *in, range *starts)
{
    uint64_t origin = 0;
    uint64_t spread = at->origin == FROM_ANYWHERE ? UNBOUNDED : at->range;
    if (at->origin == FROM_END) {
        origin = in->bytes.size;
    } else if (at->origin == FROM_ENTRY) {
        origin = in->layout ? in->layout->entry_point : UNBOUNDED;
    } else if (at->origin >= FROM_SECTION) {
        const section *named = section_of(at, in->layout);
        if (!named || (at->origin == WITHIN_SECTION && named->size == 0))
            return false;
        origin = named->offset;
        if (at->origin == WITHIN_SECTION)
            spread = saturating_add(spread, named->size - 1);
    }
    if (origin > in->bytes.size)
        return false;

    /* A range that starts before the file still covers the file's first bytes. */
    uint64_t back = at->delta < 0 ? -(uint64_t)at->delta : 0;
    origin += at->delta > 0 ? (uint64_t)at->delta : 0;
    uint64_t last = saturating_add(origin, spread);
    *starts = (range){origin - MIN(origin, back), last - back};
    return last >= back && starts->least < in->bytes.size;
}
