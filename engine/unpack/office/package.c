/* Windows' Packager wraps any file for embedding: its label, two paths, and then its bytes. */
#include "engine/unpack/decode.h"
#include "engine/unpack/office/office.h"

enum { LONGEST_LABEL = 260, HOLDS_A_FILE = 3 };

bool unpack_package(unpacker *u, cursor whole, cursor package, const ancestor *self)
{
    char label[LONGEST_LABEL];
    char original_path[1];
    cursor in = cursor_from(package, sizeof(uint16_t));
    take_c_string(&in, label, sizeof label);
    take_c_string(&in, original_path, sizeof original_path);
    cursor_skip(&in, sizeof(uint16_t));
    bool holds_a_file = take_le16(&in) == HOLDS_A_FILE;
    cursor_skip(&in, take_le32(&in)); /* The path to which it is unpacked. */
    uint32_t size = take_le32(&in);
    if (in.has_failed || !holds_a_file)
        return false;
    scan_wrapped(u, whole, take_cursor(&in, size), *label ? label : "package", self);
    return true;
}
