/* c++ -std=c++17 wrapper.cpp $(pkg-config --cflags --libs weir) && ./a.out cache.weir */
#include <iostream>
#include <weir.hpp>

int main(int argc, char **argv)
{
    try {
        weirpp::cache cache({{"devices", argc > 1 ? argv[1] : "none"}, {"device_size", "64M"}});

        cache.set("greeting", "hello", std::chrono::hours(1));
        if (auto item = cache.get("greeting"))
            std::cout << item->view() << '\n';
        cache.close();
    } catch (const weirpp::error &error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}
