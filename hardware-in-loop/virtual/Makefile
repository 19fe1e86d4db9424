# Run by ./build, in the folder that takes the objects.
CXXFLAGS = -std=c++17 -O3 -fPIC -fcx-limited-range -fno-trapping-math -Wall -Wextra -Werror \
	$(shell pkg-config --cflags SoapySDR)
OBJECTS = $(patsubst $(SOURCE)/%.cpp,%.o,$(wildcard $(SOURCE)/*.cpp))

modules/libvirtual.so: $(OBJECTS)
	$(CXX) -shared -o $@ $^ -L$(AIR) -Wl,-rpath,$(AIR) -lscatterbeam_virtual_air \
		$(shell pkg-config --libs SoapySDR)

%.o: $(SOURCE)/%.cpp $(wildcard $(SOURCE)/*.hpp)
	$(CXX) $(CXXFLAGS) -c -o $@ $<
