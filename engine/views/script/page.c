/* Finds the scripts of an HTML page. */
#include "engine/views/script/script.h"

static void skip_spaces(cursor *in)
{
    while (ascii_is_space(peek_byte(in)))
        cursor_skip(in, 1);
}

static void skip_past(cursor *in, int wanted)
{
    while (cursor_left(in) && take_byte(in) != wanted)
        continue;
}

/* To just after its ">", which does not count within a quoted value. */
static void skip_rest_of_tag(cursor *in)
{
    for (uint8_t byte; cursor_left(in) && (byte = take_byte(in)) != '>';) {
        if (byte != '=')
            continue;
        skip_spaces(in);
        int quote = peek_byte(in);
        if (quote == '"' || quote == '\'') {
            cursor_skip(in, 1);
            skip_past(in, quote);
        }
    }
}

/* `in` is just after a "<". Moves past the tag or comment, if it is one. */
static bool take_script_tag(cursor *in)
{
    skip_spaces(in);
    slice name = cursor_peek_some(in, strlen("script>"));
    bool is_script = name.length == strlen("script>") && slice_starts_with_nocase(name, "script") &&
                     !ascii_is_alnum(name.text[name.length - 1]);
    if (slice_starts_with(name, "!"))
        skip_past(in, '>');
    else if (name.length && ascii_is_letter(*name.text))
        skip_rest_of_tag(in);
    return is_script;
}

/* To just after "</script" and one more byte, which must end that name. */
static void skip_past_end_tag(cursor *in)
{
    while (cursor_find_nocase(in, "</script")) {
        cursor_skip(in, strlen("</script"));
        int next = peek_byte(in);
        if (next == '>' || next == '/' || ascii_is_space(next)) {
            cursor_skip(in, 1);
            return;
        }
    }
}

bool take_script(cursor *in, cursor *source)
{
    /* Most of a page usually lies after its last script, and need not be parsed. */
    for (cursor mention = *in; cursor_find_nocase(&mention, "script"); mention = *in) {
        while (in->at <= mention.at && cursor_left(in)) {
            if (take_byte(in) != '<' || !take_script_tag(in))
                continue;
            *source = *in;
            skip_past_end_tag(in);
            source->end = in->at;
            return true;
        }
    }
    return false;
}
