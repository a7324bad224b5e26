#include "engine/search/haystack.h"

#include "base/text.h"

static bool is_any(range r)
{
    return r.least == 0 && r.most == UNBOUNDED;
}

static bool parent_matches(slice wanted, const ancestor *parent)
{
    if (slice_is(wanted, PARENT_ANY))
        return true;
    if (!parent)
        return slice_is(wanted, PARENT_NONE);
    if (slice_is(wanted, PARENT_SOME))
        return true;
    return slice_is(wanted, parent->name) || list_has_word(parent->other_names, wanted);
}

static bool parents_match(slice names, const ancestor *parent)
{
    while (names.length) {
        slice wanted;
        slice_cut(names, ' ', &wanted, &names);
        if (!parent_matches(wanted, parent))
            return false;
        if (parent)
            parent = parent->outer;
    }
    return true;
}

static bool layout_matches(const filter *only, const program_layout *layout)
{
    if (!layout)
        return is_any(only->entry_point) && is_any(only->section_count);
    return range_holds(only->entry_point, layout->entry_point) &&
           range_holds(only->section_count, layout->sections.count);
}

static bool entry_matches(const filter *only, const entry_facts *entry)
{
    return range_holds(only->size, entry->size) &&
           range_holds(only->packed_size, entry->packed_size) &&
           range_holds(only->container_size, entry->container_size) &&
           range_holds(only->position, entry->position) && range_holds(only->crc, entry->crc) &&
           range_holds(only->encryption, entry->is_encrypted);
}

bool signature_applies(const rule_set *rules, const signature *s, const haystack *to)
{
    if (!(s->kinds & KIND_BIT(to->kind)))
        return false;
    if (s->kinds & to->searched_as) /* It has been tried on these bytes already. */
        return false;
    if (!s->filter)
        return true;
    const filter *only = &rules->filters.items[s->filter];
    bool has_right_size =
        to->entry ? entry_matches(only, to->entry) : range_holds(only->size, to->bytes.size);
    if (!has_right_size || !layout_matches(only, to->layout))
        return false;
    const char *parents = rule_text(rules, only->parents);
    return !*parents || parents_match(slice_of(parents), to->parent);
}

static const section *section_of(const place *at, const program_layout *layout)
{
    if (!layout)
        return NULL;
    size_t count = layout->sections.count;
    size_t index = at->origin == FROM_LAST_SECTION ? count - 1 : at->section;
    return index < count ? &layout->sections.items[index] : NULL;
}

bool resolve_place(const place *at, const haystack *in, range *starts)
{
    if (at->origin == AT_VERSION_KEY) {
        bool has_keys = in->layout && in->layout->version_keys.count;
        *starts = has_keys ? (range){0, *VECTOR_LAST(&in->layout->version_keys)} : (range){0};
        return has_keys;
    }
    uint64_t origin = 0;
    uint64_t spread = at->origin == FROM_ANYWHERE ? UNBOUNDED : at->range;
    if (at->origin == FROM_END) {
        origin = in->bytes.size;
    } else if (at->origin == FROM_ENTRY) {
        origin = in->layout ? in->layout->entry_point : UNBOUNDED;
    } else if (at->origin >= FROM_SECTION) {
        const section *named = section_of(at, in->layout);
        if (!named)
            return false;
        origin = named->offset;
        if (at->origin == WITHIN_SECTION) {
            if (named->size == 0)
                return false;
            spread = saturating_add(spread, named->size - 1);
        }
    }
    if (origin > in->bytes.size)
        return false;

    /* A range that starts before the file still covers the file's first bytes. */
    uint64_t back = 0;
    if (at->delta < 0)
        back = -(uint64_t)at->delta;
    else
        origin += (uint64_t)at->delta;
    uint64_t last = saturating_add(origin, spread);
    *starts = (range){origin - MIN(origin, back), last - back};
    return last >= back && starts->least < in->bytes.size;
}

static int compare_offsets(const void *a, const void *b)
{
    return COMPARE(load64(a), load64(b));
}

bool may_start_at(const place *at, const haystack *in, range allowed, uint64_t start)
{
    if (at->origin != AT_VERSION_KEY || !range_holds(allowed, start))
        return range_holds(allowed, start);
    return bsearch(&start, in->layout->version_keys.items, in->layout->version_keys.count,
                   sizeof start, compare_offsets);
}
