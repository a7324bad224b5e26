#include "daemon/common/causes.h"

#include "daemon/common/display.h"

const named_cause causes[CAUSE_COUNT] = {
    {"encrypted", SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE | SIGSIFT_UNREAD_ENCRYPTED_PDF |
                      SIGSIFT_UNREAD_ENCRYPTED_OFFICE | SIGSIFT_UNREAD_ENCRYPTED_OTHER},
    {"unsupported", SIGSIFT_UNREAD_UNSUPPORTED},
    {"damaged", SIGSIFT_UNREAD_DAMAGED},
    {"limit", SIGSIFT_UNREAD_TOO_DEEP | SIGSIFT_UNREAD_TOO_MANY | SIGSIFT_UNREAD_TOO_LARGE |
                  SIGSIFT_UNREAD_TOO_SLOW},
    {"interrupted", SIGSIFT_UNREAD_INTERRUPTED},
};

json_t *causes_to_json(unsigned unread)
{
    json_t *names = must_have(json_array());
    for (size_t i = 0; i < CAUSE_COUNT; i++) {
        if (unread & causes[i].flags)
            append_json(names, json_text(causes[i].name));
    }
    return names;
}

static unsigned flags_named(slice name)
{
    for (size_t i = 0; i < ACCEPTABLE_CAUSES; i++) {
        if (slice_is(name, causes[i].name))
            return causes[i].flags;
    }
    return SIGSIFT_UNREAD_INTERRUPTED;
}

unsigned causes_of_finding(const json_t *finding)
{
    text_list names = get_texts(finding, "causes");
    unsigned unread = names.count ? 0 : SIGSIFT_UNREAD_INTERRUPTED;
    for (size_t i = 0; i < names.count; i++)
        unread |= flags_named(slice_of(names.items[i]));
    text_list_free(&names);
    return unread;
}

bool parse_causes(const char *option, const char *list, unsigned *unread)
{
    for (slice name, rest = slice_of(list); rest.length;) {
        slice_cut(rest, ',', &name, &rest);
        unsigned flags = flags_named(slice_trim(name));
        if (flags == SIGSIFT_UNREAD_INTERRUPTED) {
            complain("%s takes encrypted, unsupported, damaged and limit, not \"%.*s\"", option,
                     (int)name.length, name.text);
            return false;
        }
        *unread |= flags;
    }
    return true;
}
