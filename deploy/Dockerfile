# From the root of the checkout: docker build --file deploy/Dockerfile --tag binrelay .

FROM node:24-slim AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts && npm pack --pack-destination /tmp

FROM node:24-slim
RUN --mount=from=build,source=/tmp,target=/build \
    npm install --global /build/binrelay-*.tgz \
    && npm cache clean --force \
    && install --directory --owner node --group node /var/lib/binrelay
USER node
WORKDIR /var/lib/binrelay
VOLUME /var/lib/binrelay
EXPOSE 3307 9307
ENTRYPOINT ["binrelay"]
CMD ["run", "--config", "/etc/binrelay/binrelay.yaml"]
