/*
 * The state machine branches at nearly every byte of markup, and unpredictably. So each of its
 * moves is written into a table when it is first made, and is one look-up from then on.
 */
#include "engine/views/html_machine.h"
#include "engine/views/views.h"

enum { MOST_STATES = 256, ROW_SIZE = 256, NO_ROW = 0 };

typedef struct {
    uint32_t next_row; /* NO_ROW if the machine must be asked. */
    uint16_t length;
    uint8_t output[2];
} move;

/* Only the rows of states that occur are ever touched. */
struct html_moves {
    size_t last_state;
    html_state states[MOST_STATES];
    move rows[MOST_STATES * ROW_SIZE];
};

typedef struct {
    spooled *into;
    html_moves *known;
    html_machine machine; /* Its state is current only without a row. */
    size_t row;
} html_writer;

static size_t row_of(html_moves *known, const html_state *state)
{
    if (state->place == IN_ENTITY)
        return NO_ROW;
    for (size_t number = 1; number <= known->last_state; number++) {
        if (memcmp(&known->states[number], state, sizeof *state) == 0)
            return number * ROW_SIZE;
    }
    if (known->last_state + 1 == MOST_STATES)
        return NO_ROW;
    known->states[++known->last_state] = *state;
    return known->last_state * ROW_SIZE;
}

/* Returns the next row. */
static size_t ask_machine(html_writer *v, size_t row, uint8_t byte, uint8_t *out)
{
    if (row != NO_ROW)
        v->machine.now = v->known->states[row / ROW_SIZE];
    v->machine.out = out;
    html_step(&v->machine, byte);
    size_t next_row = row_of(v->known, &v->machine.now);
    if (row != NO_ROW)
        v->known->rows[row + byte] =
            (move){(uint32_t)next_row, (uint16_t)(v->machine.out - out), {out[0], out[1]}};
    return next_row;
}

static bool normalise(void *user, const uint8_t *bytes, size_t size)
{
    html_writer *v = user;
    uint8_t *start = spool_reserve(v->into, 2 * size + 64);
    if (!start)
        return false;
    uint8_t *out = start;
    const move *rows = v->known->rows;
    size_t row = v->row;
    for (size_t i = 0; i < size; i++) {
        const move *next = &rows[row + bytes[i]];
        size_t next_row = next->next_row;
        if (__builtin_expect(next_row != NO_ROW, true)) {
            memcpy(out, next->output, sizeof next->output);
            out += next->length;
            row = next_row;
        } else {
            row = ask_machine(v, row, bytes[i], out);
            out = v->machine.out;
        }
    }
    v->row = row;
    return spool_commit(v->into, (size_t)(out - start));
}

static bool make_view(const blob *from, spooled *into, viewer *with, bool text_only)
{
    findings *report = into->in->report;
    html_moves **known = &with->moves[text_only];
    if (!findings_check_memory(report, *known || (*known = calloc(1, sizeof **known))))
        return false;
    html_writer writer = {into, *known, {text_only}, NO_ROW};
    return blob_each_chunk(from, 0, from->size, with->room, report, normalise, &writer) &&
           (writer.machine.now.place != IN_ENTITY || normalise(&writer, (const uint8_t *)" ", 1));
}

static bool make_markup(const blob *from, spooled *into, viewer *with)
{
    return make_view(from, into, with, false);
}

static bool make_text(const blob *from, spooled *into, viewer *with)
{
    return make_view(from, into, with, true);
}

void viewer_release(viewer *v)
{
    free(v->moves[false]);
    free(v->moves[true]);
}

static content_kind choose(const view_clues *file)
{
    return file->has_html ? KIND_HTML_VIEW : NO_VIEW;
}

/* Lower case, without comments, with entities decoded and spacing made regular. */
const view html_view = {"html",      KIND_BIT(KIND_HTML_VIEW), choose,
                        make_markup, .can_be_named = true,     .has_digests = true};

/* The same without tags, scripts and styles, but with the targets of links and images. */
const view html_text_view = {"html-text", KIND_BIT(KIND_HTML_VIEW), choose, make_text};
