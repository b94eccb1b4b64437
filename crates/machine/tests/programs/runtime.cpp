// What a C++ program asks of Linux: streams, exceptions, a once-only start, a heap, signals and a jump out of a handler.
#include <csetjmp>
#include <csignal>
#include <iostream>
#include <stdexcept>
#include <sys/stat.h>
#include <unistd.h>
#include <vector>

static sigjmp_buf back;
static thread_local int depth = 2;

int main() {
    std::string line;
    std::getline(std::cin, line);
    try {
        std::vector<char>(1 << 20).at(1 << 21);
    } catch (const std::out_of_range &) {
        std::cout << line << ' ' << 1.5 * depth << std::endl;
    }
    std::signal(SIGSEGV, [](int signal) { siglongjmp(back, signal); });
    if (int signal = sigsetjmp(back, 1)) std::cout << "signal " << signal << '\n';
    else *static_cast<volatile int *>(nullptr) = 1;
    std::signal(SIGALRM, [](int) { depth++; });
    ualarm(20000, 0);
    std::cout << sleep(100) << ' ' << depth << '\n';
    struct stat output;
    std::cout << fstat(1, &output) << S_ISFIFO(output.st_mode) << isatty(1) << '\n';
    std::signal(SIGABRT, [](int signal) { std::cout.flush(), _exit(signal); });
    abort();
}
