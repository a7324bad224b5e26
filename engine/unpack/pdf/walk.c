#include "engine/unpack/pdf/document.h"

enum { LONGEST_ID = 48, HEADER_WITHIN = 512 };

static bool pay(pdf_document *d, uint64_t size)
{
    d->must_stop |= !pay_for_reading(d->into, &d->budget, size);
    return !d->must_stop;
}

/* Takes white space and then a number from the end of `*text`. */
static bool take_last_number(slice *text, uint64_t *number)
{
    while (text->length && is_pdf_space(text->text[text->length - 1]))
        text->length--;
    size_t end = text->length;
    while (text->length && ascii_is_digit(text->text[text->length - 1]))
        text->length--;
    return slice_to_number((slice){text->text + text->length, end - text->length}, number);
}

/* `in` is at an "obj". Returns false if that is the end of "endobj". */
static bool read_id(cursor in, pdf_object *object)
{
    in.end = in.at;
    in.at -= MIN(in.at, LONGEST_ID);
    slice before = cursor_peek_some(&in, LONGEST_ID);
    if (before.length >= strlen("end") &&
        slice_is(slice_from(before, before.length - strlen("end")), "end"))
        return false;
    uint64_t number = 0;
    uint64_t generation = 0;
    object->has_id = take_last_number(&before, &generation) && take_last_number(&before, &number);
    object->id = (object_id){(uint32_t)number, (uint16_t)generation};
    return true;
}

static bool is_name_or_array(cursor value)
{
    return peek_byte(&value) == '/' || peek_byte(&value) == '[';
}

static stream_entries read_entries(cursor dictionary)
{
    cursor none = cursor_at(dictionary, 0, 0);
    stream_entries found = {none, none, none, none, none, none};
    cursor entries = pdf_entries(dictionary);
    pdf_name name;
    for (cursor value; pdf_take_entry(&entries, &name, &value);) {
        slice key = slice_of(name.text);
        if (slice_is(key, "Filter") || (slice_is(key, "F") && is_name_or_array(value))) {
            bool is_same_name =
                *pdf_name_of(value).text && pdf_is_name(found.filters, pdf_name_of(value).text);
            found.has_rival_filters |= cursor_left(&found.filters) && !is_same_name;
            found.filters = value;
        } else if (slice_is(key, "DecodeParms") || slice_is(key, "DP")) {
            found.parameters = value;
        } else if (slice_is(key, "Length")) {
            found.length = value;
        } else if (slice_is(key, "Type")) {
            found.type = value;
        } else if (slice_is(key, "First")) {
            found.first = value;
        } else if (slice_is(key, "Encrypt")) {
            found.encrypt = value;
        }
    }
    return found;
}

/* From just after "stream" to its first byte. */
static void skip_end_of_line(cursor *in)
{
    enum { MOST_BLANKS = 16 };
    cursor after = *in;
    for (int i = 0; i < MOST_BLANKS && take_if(&after, BYTES(" "));)
        i++;
    bool has_return = take_if(&after, BYTES("\r"));
    if (take_if(&after, BYTES("\n")) || has_return)
        *in = after;
}

static void drop_last_byte_if(cursor *data, uint8_t byte)
{
    cursor last = cursor_from(*data, cursor_left(data) - 1);
    data->end -= peek_byte(&last) == byte;
}

/* Like readers, it believes the stated length only if "endstream" is there. */
static void find_data(pdf_document *d, cursor in, pdf_object *object)
{
    enum { LONGEST_GAP = 64 };
    skip_end_of_line(&in);
    object->data = in;
    int64_t length = pdf_integer(objects_resolve(&d->objects, object->entries.length, NULL), -1);
    cursor after = cursor_from(in, (uint64_t)length);
    after.end = MIN(after.end, after.at + LONGEST_GAP);
    pdf_skip_space(&after);
    object->has_sure_end = take_if(&after, BYTES("endstream"));
    if (object->has_sure_end) {
        object->data.end = in.at + (uint64_t)length;
        return;
    }
    cursor_find(&in, "endstream");
    object->data.end = in.at;
    pay(d, cursor_left(&object->data));
    drop_last_byte_if(&object->data, '\n');
    drop_last_byte_if(&object->data, '\r');
}

/* `in` is at an "obj". */
static bool read_object(pdf_document *d, cursor in, pdf_object *object)
{
    if (!read_id(in, object))
        return false;
    uint64_t start = in.at;
    cursor_skip(&in, strlen("obj"));
    pdf_skip_space(&in);
    /* A long comment can keep the number out of our sight, but not out of a reader's. */
    bool could_hide_data = peek_byte(&in) == '<' || peek_byte(&in) == '(';
    bool is_object = object->has_id || could_hide_data;
    if (is_object) {
        object->value = pdf_take_value(&in);
        pdf_skip_space(&in);
        object->is_stream = pdf_is_dictionary(object->value) && take_if(&in, BYTES("stream"));
    }
    if (!pay(d, in.at - start) || !is_object)
        return false;
    if (object->is_stream) {
        object->entries = read_entries(object->value);
        find_data(d, in, object);
    }
    return true;
}

static void find_trailers(pdf_document *d, cursor gap, pdf_visitor visitor)
{
    while (visitor.on_trailer && gap.at < gap.end && cursor_find(&gap, "trailer")) {
        cursor_skip(&gap, strlen("trailer"));
        cursor in = cursor_from(d->objects.file, gap.at);
        cursor dictionary = pdf_take_value(&in);
        if (!pay(d, in.at - gap.at))
            return;
        visitor.on_trailer(d, dictionary);
    }
}

cursor pdf_within(cursor data)
{
    cursor head = cursor_at(data, 0, MIN(cursor_left(&data), HEADER_WITHIN));
    data.at = cursor_find(&head, "%PDF-") ? head.at : data.end;
    return data;
}

static void visit_gap(pdf_document *d, cursor gap, pdf_visitor visitor)
{
    find_trailers(d, gap, visitor);
    if (visitor.on_gap && gap.at < gap.end)
        visitor.on_gap(d, gap);
}

void walk_objects(pdf_document *d, pdf_visitor visitor)
{
    cursor gap = d->objects.file; /* From the end of the last stream that is in no other. */
    for (cursor in = gap; !d->must_stop && cursor_find(&in, "obj");) {
        pdf_object object = {.is_within_stream = in.at < gap.at};
        bool is_object = read_object(d, in, &object);
        cursor_skip(&in, strlen("obj"));
        if (!is_object)
            continue;
        visitor.on_object(d, &object);
        if (!object.is_stream || object.is_within_stream)
            continue;
        visit_gap(d, (cursor){gap.window, gap.at, object.value.at}, visitor);
        gap.at = object.data.end;
        /* An attached PDF has numbers and keys of its own, and is read as a member. */
        cursor attached = pdf_within(object.data);
        if (cursor_left(&attached))
            in.at = object.data.end;
    }
    visit_gap(d, gap, visitor);
}
