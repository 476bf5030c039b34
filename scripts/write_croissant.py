"""Write each published instance's Croissant metadata and citation, after its files have changed."""

from ridebench.instance.catalogue import published_instances
from ridebench.instance.croissant import metadata_files

if __name__ == "__main__":
    for folder in published_instances().values():
        for path, text in metadata_files(folder).items():
            path.write_text(text, encoding="utf-8")
