#include "daemon/scanner/link.h"

void link_send(channel *to, link_header header, slice payload)
{
    header.payload_size = (uint32_t)payload.length;
    must(buffer_append(&to->output, &header, sizeof header) &&
         buffer_append(&to->output, payload.text, payload.length));
}

void link_send_json(channel *to, link_header header, const json_t *payload)
{
    buffer text = {0};
    if (payload)
        append_json_line(&text, payload);
    link_send(to, header, (slice){buffer_text(&text), text.count});
    VECTOR_FREE(&text);
}

bool link_receive(channel *from, link_header *header, slice *payload)
{
    slice input = channel_peek(from);
    if (input.length < sizeof *header)
        return false;
    memcpy(header, input.text, sizeof *header);
    if (input.length - sizeof *header < header->payload_size)
        return false;
    *payload = (slice){input.text + sizeof *header, header->payload_size};
    channel_consume(from, sizeof *header + header->payload_size);
    return true;
}
