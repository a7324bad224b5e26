#include "engine/views/views.h"

/* ROW(x) stands for x_view, which its own file defines. */
#define EVERY_VIEW(ROW) \
    ROW(html)           \
    ROW(html_text)      \
    ROW(script)         \
    ROW(text)           \
    ROW(picture)

#define DECLARE(name) extern const view name##_view;
#define POINT_TO(name) &name##_view,

EVERY_VIEW(DECLARE)
static const view *const views[] = {EVERY_VIEW(POINT_TO)};

_Static_assert(COUNT_OF(views) <= MOST_VIEWS, "the loader lists their names");

const view *view_at(size_t index)
{
    return index < COUNT_OF(views) ? views[index] : NULL;
}
