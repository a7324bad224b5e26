/* This is a file of its own, so that the client can have it without the rest of the engine. */
#include "base/basics.h"
#include "engine/include/sigsift.h"

const char *sigsift_verdict_name(sigsift_verdict verdict)
{
    static const char *const names[] = {"clean", "infected", "incomplete", "error"};
    return names[MIN(verdict, SIGSIFT_ERROR)];
}
