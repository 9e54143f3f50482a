FROM python:3.12-slim-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends g++ && rm -rf /var/lib/apt/lists/*
RUN pip install --no-cache-dir uv
WORKDIR /source
# The dependencies come first, so that a change to the source does not install them again.
COPY pyproject.toml uv.lock ./
RUN uv export --quiet --frozen --no-dev --no-emit-project --output-file requirements.txt \
    && python -m venv /opt/creditcycle \
    && /opt/creditcycle/bin/pip install --no-cache-dir --requirement requirements.txt
COPY . .
RUN /opt/creditcycle/bin/pip install --no-cache-dir --no-deps .

FROM python:3.12-slim-bookworm
RUN useradd --system --uid 10001 --create-home creditcycle
COPY --from=build /opt/creditcycle /opt/creditcycle
ENV PATH=/opt/creditcycle/bin:$PATH
USER 10001
WORKDIR /home/creditcycle
EXPOSE 8000
ENTRYPOINT ["creditcycle"]
CMD ["serve", "--host", "0.0.0.0"]
