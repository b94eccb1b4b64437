// Streams, virtual calls, and an exception that unwinds through a destructor.
#include <iostream>
#include <stdexcept>
#include <string>

struct Loud {
    std::string name;
    ~Loud() { std::cout << "unwinding " << name << '\n'; }
};

__attribute__((noinline)) static void dive(int depth) {
    Loud loud{std::to_string(depth)};
    if (depth == 0) throw std::runtime_error("thrown");
    dive(depth - 1);
}

int main() {
    try {
        dive(2);
    } catch (const std::exception &error) {
        std::cout << error.what() << ' ' << 1.5 << std::endl;
        return 0;
    }
    return 1;
}
