/* Runs a target on each line of a corpus file. Bytes outside printable ASCII, and %, are %XX. */
#include "tests/fuzz/targets.h"

int main(int argc, char **argv)
{
    LLVMFuzzerInitialize(&argc, &argv);
    buffer corpus = {0};
    size_t count = 0;
    REQUIRE(argc == 2 && read_file(argv[1], MIB, &corpus));
    for (slice line, rest = slice_of_buffer(&corpus); slice_cut(rest, '\n', &line, &rest);
         count++) {
        uint8_t *input = malloc(line.length + 1);
        size_t size = 0;
        REQUIRE(input);
        for (size_t at = 0; at < line.length; at++, size++) {
            input[size] = (uint8_t)line.text[at];
            if (input[size] == '%' && at + 2 < line.length &&
                hex_decode((slice){line.text + at + 1, 2}, &input[size]))
                at += 2;
        }
        LLVMFuzzerTestOneInput(input, size);
        free(input);
    }
    VECTOR_FREE(&corpus);
    printf("replayed %zu inputs\n", count);
    return count == 0;
}
