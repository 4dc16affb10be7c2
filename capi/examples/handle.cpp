// A tree whose children point back at their parent.
#include <cstdio>
#include <string>
#include <vector>

#include <tally.hpp>

struct folder {
    std::string name;
    tally::weak<folder> parent = {};
    std::vector<tally::ref<folder>> children = {};
};

static std::string path(const folder &of) {
    tally::ref<folder> parent = of.parent.upgrade();
    return (parent ? path(*parent) : "") + "/" + of.name;
}

int main() {
    auto usr = tally::make<folder>("usr");
    auto lib = tally::make<folder>("lib", usr);
    usr->children.push_back(lib);
    std::puts(path(*lib).c_str());

    usr.reset();
    return path(*lib) == "/lib" && lib.is_unique() ? 0 : 1;
}
