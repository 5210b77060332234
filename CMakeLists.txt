cmake_minimum_required(VERSION 3.18...3.26)
project(gr-wlidoa NONE)
